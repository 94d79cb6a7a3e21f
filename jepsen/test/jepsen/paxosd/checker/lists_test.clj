(ns jepsen.paxosd.checker.lists-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.history :refer [nanos]]
            [jepsen.paxosd.script :refer [call]]))

(defn- append [time node value entries]
  (call time (inc time) {:key 0, :node node, :values [value], :index (dec (count entries)), :list entries}))

(defn- unanswered [time type value]
  (call time (inc time) {:key 0, :type type, :values [value]}))

(defn- read-list [time node entries]
  (call time (inc time) {:key 0, :node node, :list entries}))

(deftest each-kind-of-contradiction-is-put-in-words
  (are [words accesses] (= words (:words (lists/contradiction accesses)))
    "appends of 1 (a) and 2 (b) both got index 0"
    [(append 0 "a" 1 [1]) (append 2 "b" 2 [2])]

    "index 0 holds 1 for the append of 1 (a), but 2 for a read (b)"
    [(append 0 "a" 1 [1]) (unanswered 0 :info 2) (read-list 2 "b" [2])]

    "1 was appended once, but a read (b) shows it at index 1 as well as 0"
    [(append 0 "a" 1 [1]) (read-list 2 "b" [1 1])]

    "a read (b) shows 9, which nobody appended"
    [(read-list 0 "b" [9])]

    "a read (b) shows 1, before it was sent"
    [(read-list 0 "b" [1]) (append 2 "a" 1 [1])]

    "a read (b) shows 1, whose append a had refused"
    [(unanswered 0 :fail 1) (read-list 2 "b" [1])]

    "the reply to the append of 1 (a) names index 4, but its list has the value at 0"
    [(assoc (append 0 "a" 1 [1]) :index 4)]

    "appends of 1 (a) and 2 (c, sent on by b) both got index 0"
    [(append 0 "a" 1 [1]) (assoc (append 2 "b" 2 [2]) :answered-by "c")]

    "the append of 1 (a) expected length 3, but got index 0"
    [(assoc (append 0 "a" 1 [1]) :expect_length 3)]

    "a read (b) found 0 entries, though the append of 1 (a) had already ended with 1"
    [(append 0 "a" 1 [1]) (read-list 2 "b" [])]))

(deftest a-reply-that-is-wrong-by-itself-gets-the-blame-even-if-a-correct-one-ends-first
  (let [wrong (call 0 9 {:key 0, :node "b", :values [1], :list [1 2]})]
    (is (= {:words   "the reply to the append of 1 (b) ends in 2. It must be the list just after that append"
            :details ["The append of 1 (b), from 0.000 s to 9.000 s, got [1 2]: 2 entries."]
            :ends    [(:end wrong)]}
           (let [found (lists/contradiction [wrong (append 2 "a" 2 [1 2]) (append 10 "a" 3 [1 2 3])])]
             (assoc (select-keys found [:words :details]) :ends (map :end (:calls found))))))))

(deftest a-clash-shows-both-replies-and-who-sides-with-each
  (is (= ["The append of 2 (a), from 2.000 s to 3.000 s, got [1 2]: 2 entries."
          "The append of 3 (b), from 4.000 s to 5.000 s, got [1 3]: 2 entries."
          "The append of 3 (b) found 1 entry, though the append of 2 (a) had already ended with 2."
          "Index 1 holds 2 in 2 replies (a c) and 3 in 1 reply (b)."]
         (:details (lists/contradiction [(append 0 "a" 1 [1]) (append 2 "a" 2 [1 2]) (append 4 "b" 3 [1 3])
                                         (read-list 6 "c" [1 2])])))))

(deftest a-legal-history-has-no-contradiction
  (is (nil? (lists/contradiction [(append 0 "a" 1 [1]) (read-list 0.5 "b" []) (unanswered 0 :info 2)
                                  (append 3 "b" 3 [1 2 3]) (assoc (append 5 "c" 4 [4]) :key 1)]))))

(deftest every-node-must-answer-a-final-read-with-every-acknowledged-value
  (let [final #(assoc (read-list 9 %1 %2) :final? true)
        check #(lists/final-reads ["a" "b"] (concat [(append 0 "a" 1 [1]) (unanswered 0 :info 2) (final "a" [1])] %))]
    (is (= {:valid? true, :count 2, :unread 0} (check [(final "b" [1])])))
    (is (:valid? (check [(final "b" [1]) (append 9 "a" -1 [1 -1])])))
    (are [why accesses] (= [false why] ((juxt :valid? :why) (check accesses)))
      "1 of 2 final reads got no answer, on b." []
      "1 of 2 final reads got no answer, on b." [(assoc (final "b" nil) :type :fail)]
      "1 of 2 final reads got no answer, on b." [(read-list 5 "b" [1])]
      "2 of 4 final reads got no answer, on a and b." [(final "b" [1]) (assoc (unanswered 0 :info 3) :key 1)]
      "Acknowledged values are missing from final reads, 1 in all. The first is 1, from list 0 on b."
      [(final "b" [2])])
    (is (= [[:liveness 0] [:liveness 1] [nil 0]]
           (map (comp (juxt :concerns :unread) check)
                [[] [(assoc (unanswered 0 :info 3) :key 1)] [(final "b" [2])]])))
    (is (false? (:valid? (lists/final-reads ["a"] []))))))

(deftest a-trimmed-list-keeps-its-indexes-and-its-newer-values
  (let [accesses (fn [from list]
                   [(call 0 1 {:key 0, :values [7], :index 0})
                    (call 2 3 {:key 0, :values [8], :index 1})
                    (call 4 5 {:key 0, :from from, :length 2, :list list, :final? true})])]
    (is (nil? (lists/contradiction (accesses 1 [8]))))
    (is (:valid? (lists/final-reads ["a"] (accesses 1 [8]))))
    (is (= "index 0 holds 7 for the append of 7 (a), but 8 for a read (a)" (:words (lists/contradiction (accesses 0 [8])))))
    (is (false? (:valid? (lists/final-reads ["a"] (accesses 1 [])))))))

;;; Watchers

(def accesses
  [(call 0 1 {:key 0, :values [7], :list [7]})
   (call 4 5 {:key 0, :values [8], :list [7 8]})
   (call 6 7 {:key 0, :values [9], :type :info})])

(defn- watch [fields]
  (call 2 8 (merge {:key 0, :node "b", :opened (nanos 3)} fields)))

(deftest a-watcher-gets-each-entry-once-and-in-order
  (are [words fields] (= words (:words (lists/watch-flaw [(watch fields)] accesses)))
    nil {:events [[0 7] [1 8] [2 9]], :final? true}
    nil {:after 0, :events [[1 8]]}
    "a watcher (b) got index 0 when 1 was due"                       {:after 0, :events [[0 7]]}
    "a watcher (b) got index 2 when 1 was due"                       {:events [[0 7] [2 9]]}
    "a watcher (b) got 8 at index 0, where the list has 7"           {:events [[0 8]]}
    "a watcher (b) got 5 at index 2, where the list has nothing"     {:after 1, :events [[2 5]]}
    "a watcher (b) never got 8, though it began after healing"       {:events [[0 7]], :final? true}))

(deftest watchers-agree-on-entries-that-no-reply-shows
  (let [accesses (conj accesses (call 6 7 {:key 0, :values [10], :type :info}))]
    (are [words watches] (= words (:words (lists/watch-flaw (map watch watches) accesses)))
      nil [{:after 1, :events [[2 9] [3 10]]} {:after 2, :events [[3 10]]}]
      "index 2 holds 9 for a watcher (b), but 10 for a watcher (c)"
      [{:after 1, :events [[2 9]]} {:after 1, :events [[2 10]], :node "c"}]
      "9 was appended once, but a watcher (b) shows it at index 3 as well as 2" [{:after 1, :events [[2 9] [3 9]]}]
      "a watcher (b) shows 9, before it was sent"                               [{:after 1, :events [[2 9]], :end (nanos 5)}])))

(deftest coverage-counts-moves-between-nodes-and-entries-sent-while-watching
  (is (= {:resumed 1, :live 1}
         (lists/watch-coverage [(watch {:resumes "a", :events [[0 7] [1 8]]})
                                (watch {:resumes "b", :events [[0 7]]})
                                (watch {:resumes "a", :events []})]
                               accesses))))

(deftest a-watcher-is-told-only-of-a-trim-that-happened
  (let [accesses [(call 0 1 {:key 0, :values [7], :index 0})
                  (call 0 1 {:key 0, :values [8], :index 1})
                  (call 0 1 {:key 0, :values [9], :type :info})
                  (call 9 10 {:key 0, :from 2, :length 3, :list [9]})]]
    (are [words fields] (= words (:words (lists/watch-flaw [(watch fields)] accesses)))
      nil {:events [[0 7] [1 8] [2 9]]}
      nil {:first 1}
      nil {:after 0, :first 2}
      "a watcher (b) was refused index 2, though the list was said to begin at 2"     {:after 1, :first 2}
      "a watcher (b) was told that the list begins at 3, but a later read began at 2" {:first 3})))
