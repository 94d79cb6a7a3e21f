(ns jepsen.paxosd.model.list-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.model.list :as model]
            [jepsen.paxosd.search :refer [fail info invoke legal-in-pieces? linearizable? ok random-history]])
  (:import (java.util Random)))

(defn- plain-legal? [history]
  (linearizable? model/step model/initial history))

(defn- legal?
  "The verdict of the plain model, which the compact one must share."
  [& ops]
  (let [verdict (plain-legal? (flatten ops))]
    (is (= verdict (legal-in-pieces? 1 (flatten ops))))
    verdict))

(defn- send-append [p value] (invoke p :append {:value value}))
(defn- reply [p value entries] (ok p :append {:value value, :index (dec (count entries)), :list entries}))
(defn- append [p value entries] [(send-append p value) (reply p value entries)])
(defn- unknown [p value] [(send-append p value) (info p :append {:value value})])
(defn- rejected [p value] [(send-append p value) (fail p :append {:value value})])
(defn- read-list [p entries] [(invoke p :read nil) (ok p :read {:list entries})])

(deftest an-append-returns-the-list-plus-its-value
  (is (legal? (read-list 0 []) (append 0 1 [1]) (append 1 2 [1 2]) (read-list 2 [1 2]))))

(deftest concurrent-appends-take-either-order-but-not-the-same-index
  (let [race (fn [a b] (legal? (send-append 0 1) (send-append 1 2) (reply 0 1 a) (reply 1 2 b)))]
    (is (race [1] [1 2]))
    (is (race [2 1] [2]))
    (is (not (race [1] [2])))
    (is (not (race [2 1] [1 2])))))

(deftest a-reply-that-loses-repeats-reorders-or-invents-is-illegal
  (doseq [entries [[2 3] [1 2] [1 2 3 3] [1 1 2 3] [2 1 3] [1 2 9 3] [] nil]]
    (is (not (legal? (append 0 1 [1]) (append 0 2 [1 2]) (append 0 3 entries))) (pr-str entries))))

(deftest a-wrong-or-missing-index-is-illegal
  (doseq [index [1 nil]]
    (is (not (legal? (send-append 0 1) (ok 0 :append {:value 1, :index index, :list [1]}))))))

(deftest a-read-is-neither-stale-nor-early
  (is (not (legal? (append 0 1 [1]) (read-list 1 []))))
  (is (not (legal? (read-list 1 [1]) (append 0 1 [1]))))
  (is (not (legal? (read-list 1 nil)))))

(deftest a-rejected-append-never-shows
  (is (legal? (rejected 0 1) (read-list 1 [])))
  (is (not (legal? (rejected 0 1) (read-list 1 [1])))))

(deftest an-unknown-append-takes-effect-at-once-late-or-never
  (is (legal? (unknown 0 1) (append 1 2 [1 2])))
  (is (legal? (unknown 0 1) (append 1 2 [2]) (read-list 1 [2 1])))
  (is (legal? (unknown 0 1) (append 1 2 [2]) (read-list 1 [2]))))

(deftest an-unknown-append-takes-effect-once-and-for-good
  (is (not (legal? (unknown 0 1) (read-list 1 [1 1]))))
  (is (not (legal? (unknown 0 1) (read-list 1 [1]) (read-list 2 []))))
  (is (not (legal? (read-list 1 [1]) (unknown 0 1)))))

(deftest compacting-pins-an-unknown-append-that-was-seen-and-drops-the-rest
  (is (= [[1 [3 1]] [1 [3 1]] [3 nil] [3 [3]] [nil nil] [nil [3 1]]]
         (->> (model/compact (flatten [(unknown 0 1) (unknown 1 2) (append 2 3 [3]) (read-list 2 [3 1])]))
              :history
              (map (comp (juxt :value (comp seq :list)) :value))))))

(deftest compact-pieces-get-the-verdict-of-the-plain-model
  (let [histories (mapv random-history (cycle [false true]) (repeat 3000 (Random. 1)))
        verdicts  (mapv plain-legal? histories)
        cut       (filter #(next (model/pieces 1 (:history (model/compact %)))) histories)]
    (is (< 600 (apply min (map (frequencies verdicts) [true false]))) "both verdicts are well covered")
    (is (< 1500 (count cut)) "most histories are cut")
    (is (= [] (take 1 (for [[history verdict] (map vector histories verdicts)
                            size              [1 3 100]
                            :when             (not= verdict (legal-in-pieces? size history))]
                        [size history]))))))

(deftest appends-and-reads-have-a-contradiction-in-words-just-when-they-are-illegal
  (let [words #(:words (lists/contradiction (map (fn [call] (merge call (:value call))) (history/calls %))))]
    (is (= [] (take 1 (remove #(= (plain-legal? %) (nil? (words %)))
                              (map random-history (repeat false) (repeat 2000 (Random. 2)))))))))

(deftest a-long-history-is-searched-in-pieces-of-one-size
  (let [lists   (rest (reductions conj (:initial (model/compact [])) (range 5000)))
        history (mapcat #(if (odd? %1) (append %1 %1 %2) (unknown %1 %1)) (range) lists)]
    (is (= (repeat 10 1000) (map count (:pieces (model/plan history)))))))

(deftest labels-show-only-where-the-lists-differ
  (let [reply                 {:value 9, :list [1 2 3 9]}
        {:keys [value state]} (model/labels [reply {:value 8}] [[1 2 3 4 5 6 7]])]
    (is (= ["9 [… 3 9]" "8" "[… 3 4 … 7]"] [(value reply) (value {:value 8}) (state [1 2 3 4 5 6 7])]))))

(defn- run [p value reply] [(invoke p :append-at value) (ok p :append-at (merge value reply))])

(deftest a-run-is-whole-or-absent
  (is (legal? (run 0 {:values [1 2]} {:index 0, :list [1 2]})))
  (doseq [[entries legal] {[] true, [1 2] true, [1] false, [2] false, [2 1] false}]
    (is (= legal (legal? (invoke 0 :append {:values [1 2]}) (info 0 :append {:values [1 2]}) (read-list 1 entries))))))

(deftest an-append-is-refused-just-when-the-length-differs
  (let [after-one #(legal? (append 0 1 [1]) (run 0 {:values [2], :expect_length %1} %2))]
    (is (after-one 1 {:index 1, :list [1 2]}))
    (is (after-one 0 {:length 1}))
    (is (not (after-one 0 {:index 1, :list [1 2]})))
    (is (not (after-one 1 {:length 1})))
    (is (not (after-one 0 {:length 2})))
    (is (not (after-one 0 {:length nil})))))

(deftest narrowing-keeps-an-append-that-only-a-refusal-counts
  (is (legal? (unknown 0 1) (run 1 {:values [2], :expect_length 0} {:length 1}))))
