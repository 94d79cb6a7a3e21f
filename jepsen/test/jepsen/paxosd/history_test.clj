(ns jepsen.paxosd.history-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.search :refer [ok]])
  (:import (java.util Random)))

(deftest a-completion-gets-the-start-of-its-own-process
  (is (= [[1 :fail 2 3] [:nemesis :info 4 5] [0 :ok 1 6]]
         (->> [[0 :invoke] [1 :invoke] [1 :fail] [:nemesis :info] [:nemesis :info] [0 :ok] [1 :invoke]]
              (map (fn [time [process type]] {:time time, :process process, :type type}) (iterate inc 1))
              history/calls
              (map (juxt :process :type :start :end))))))

(deftest a-call-has-no-index-of-its-own
  (is (= [{:process 0, :time 2, :start 1, :end 2}]
         (history/calls [{:process 0, :index 0, :time 1} {:process 0, :index 1, :time 2}]))))

(defn- recorded [replies]
  (let [recorder (history/recorder)]
    (into [] (map-indexed #(history/record! recorder %1 %2)) replies)))

(defn- read-back
  "The completions reach the history in any order."
  [lists times]
  (->> (history/whole (map #(assoc (ok %1 :append {:value %1, :list %2}) :time %3) (range) lists times)
                      (history/journal) false)
       (sort-by :process)
       (map (comp vec seq :list :value))))

(deftest a-reply-is-recorded-by-what-is-new-in-it
  (is (= [[7] {:first 1, :of 0, :then [8 9]} {:first 2, :of 1, :then []} {:first 1, :of 0, :then [5]} [6] []]
         (recorded [[7] [7 8 9] [7 8] [7 5] [6] []]))))

(deftest any-replies-read-back-exactly
  (let [random  (Random. 1)
        pick    #(nth % (.nextInt random (count %)))
        mangled (fn [replies]
                  (let [base (pick replies)]
                    (into (subvec base 0 (pick [(count base) (.nextInt random (inc (count base)))]))
                          (repeatedly (pick [0 1 1 3]) #(pick [1 1.0 "1" nil false [1] {:a 1} 2 3])))))]
    (dotimes [_ 20]
      (let [replies (nth (iterate #(conj % (mangled %)) [[]]) 60)]
        (is (= replies (read-back (recorded replies) (repeatedly #(.nextLong random)))))))))

(deftest a-store-with-whole-lists-still-reads
  (is (= [[1] [1 2]] (read-back [[1] [1 2]] [1 2]))))

(defn- size [lists]
  (count (filter number? (tree-seq coll? seq lists))))

(deftest the-record-of-an-honest-server-grows-with-its-appends
  (is (<= (size (recorded (map #(vec (range (inc %))) (range 500)))) (* 3 500))))

(deftest the-record-of-a-server-whose-every-reply-forks-is-bounded
  (let [lists (recorded (for [n (range 15)] (into [n] (range 9999))))]
    (is (= {false 12, true 3} (frequencies (map #(= :not-kept %) lists))))))

(deftest probes-join-the-history-at-their-times
  (let [journal (doto (history/journal)
                  (history/note-probe! {:type :ok, :f :append, :start 90, :end 95, :value {:value -1, :list [-1]}})
                  (history/note-probe! {:type :info, :f :append, :start 101, :end 109, :value {:value -2}})
                  (history/set-origin! 100))]
    (is (= [[-1 :invoke -10] [-1 :ok -5] [-2 :invoke 1] [:nemesis :info 4] [-2 :info 9]]
           (map (juxt :process :type :time) (history/whole [{:process :nemesis, :type :info, :time 4}] journal false))))))
