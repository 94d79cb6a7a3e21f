(ns jepsen.paxosd.model.list-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.model.list :as model]
            [jepsen.paxosd.search :refer [fail info invoke linearizable? ok]])
  (:import (java.util Random)))

(defn- legal? [& ops]
  (linearizable? model/step model/initial (flatten ops)))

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

(deftest narrowing-pins-what-was-seen-and-drops-the-rest
  (is (= (concat [(invoke 0 :append {:value 1, :index 1}) (info 0 :append {:value 1, :index 1})]
                 (append 2 3 [3])
                 (read-list 2 [3 1]))
         (model/narrow (flatten [(unknown 0 1) (unknown 1 2) (append 2 3 [3]) (read-list 2 [3 1])])))))

(defn- random-history
  "Five overlapping operations on a list that mostly answers truly."
  [^Random random]
  (let [pick   #(nth % (.nextInt random (count %)))
        jumble #(map second (sort-by first (mapv (fn [x] [(.nextLong random) x]) %)))
        order  (vec (take (pick [3 4 5]) (jumble (range 5))))
        shown  (fn [p] (subvec order 0 (inc (if (< (.nextInt random 10) 9)
                                              (max 0 (.indexOf ^java.util.List order p))
                                              (.nextInt random (count order))))))
        ops    (mapv (fn [p] ((pick [#(append p p (shown p)) #(unknown p p) #(unknown p p)
                                     #(read-list p (shown p))])))
                     (range 5))]
    (first (reduce (fn [[history left] p]
                     [(conj history (first (left p))) (update left p rest)])
                   [[] ops]
                   (jumble (concat (range 5) (range 5)))))))

(deftest narrowing-never-changes-the-verdict
  (let [histories (mapv random-history (repeat 2000 (Random. 1)))
        verdicts  (frequencies (map legal? histories))]
    (is (< 200 (min (verdicts true 0) (verdicts false 0))) "both verdicts are well covered")
    (is (= [] (take 1 (remove #(= (legal? %) (legal? (model/narrow %))) histories))))))

(deftest labels-show-only-where-the-lists-differ
  (let [reply                 {:value 9, :list [1 2 3 9]}
        {:keys [value state]} (model/labels [reply {:value 8}] [[1 2 3 4 5 6 7]])]
    (is (= ["9 [… 3 9]" "8" "[… 3 4 … 7]"] [(value reply) (value {:value 8}) (state [1 2 3 4 5 6 7])]))))

(defn- run [p value reply] [(invoke p :append-at value) (ok p :append-at (merge value reply))])

(deftest a-run-is-whole-or-absent
  (is (legal? (run 0 {:values [1 2]} {:index 0, :list [1 2]})))
  (doseq [[entries legal] {[] true, [1 2] true, [1] false, [2] false, [2 1] false}
          prepare         [identity model/narrow]]
    (is (= legal (legal? (prepare (concat [(invoke 0 :append {:values [1 2]}) (info 0 :append {:values [1 2]})]
                                          (read-list 1 entries))))))))

(deftest an-append-is-refused-just-when-the-length-differs
  (let [after-one #(legal? (append 0 1 [1]) (run 0 {:values [2], :expect_length %1} %2))]
    (is (after-one 1 {:index 1, :list [1 2]}))
    (is (after-one 0 {:length 1}))
    (is (not (after-one 0 {:index 1, :list [1 2]})))
    (is (not (after-one 1 {:length 1})))
    (is (not (after-one 0 {:length 2})))
    (is (not (after-one 0 {:length nil})))))

(deftest narrowing-keeps-an-append-that-only-a-refusal-counts
  (is (legal? (model/narrow (flatten [(unknown 0 1) (run 1 {:values [2], :expect_length 0} {:length 1})])))))
