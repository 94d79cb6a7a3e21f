(ns jepsen.paxosd.conditions-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.calls :refer [nanos]]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.script :refer [fault heal nodes split]]))

(defn- after [& calls] (reduce conditions/after {} calls))

(def ring {"a" #{"c" "d"}, "b" #{"d" "e"}, "c" #{"e" "a"}, "d" #{"a" "b"}, "e" #{"b" "c"}})
(def bridge {"a" #{"d" "e"}, "b" #{"d" "e"}, "d" #{"a" "b"}, "e" #{"a" "b"}})

(deftest a-quorum-is-an-untouched-majority-whose-nodes-all-hear-each-other
  (are [quorum calls] (= quorum (conditions/quorum nodes (apply after calls)))
    (set nodes)    []
    (set nodes)    [(fault 0 :start-clock {:seconds {"a" 1, "b" 60, "c" -60}})]
    #{"c" "d" "e"} [(split 0 #{"a" "b"})]
    #{"a" "b" "c"} [(fault 0 :start-partition [:isolated bridge])]
    nil            [(fault 0 :start-partition [:isolated ring])]
    nil            [(split 0 #{"a" "b"}) (fault 0 :pause {"c" :paused})]
    #{"b" "d" "e"} [(fault 0 :kill {"a" :killed}) (fault 0 :churn [["c" :removed]])]
    nil            [(fault 0 :start-packet {:nodes ["a" "b" "c"]})]))

(deftest every-fault-ends
  (are [calls] (and (seq (after (first calls))) (= {} (apply after calls)))
    [(split 0 #{"a"}) (heal 0)]
    [(fault 0 :kill {"a" :killed}) (fault 0 :start {})]
    [(fault 0 :cut-power {"a" {}}) (fault 0 :restore-power {"a" :started})]
    [(fault 0 :start-slow {:nodes ["a"]}) (fault 0 :stop-slow nil)]
    [(fault 0 :start-clock {:seconds {"a" 1}}) (fault 0 :stop-clock nil)]
    [(fault 0 :churn [["a" :flipped]]) (fault 0 :finish-churn [["a" :ready]])]
    [(fault 0 :pause {"a" :paused}) (fault 0 :resume {})]
    [(fault 0 :start-packet {:nodes ["a"]}) (fault 0 :stop-packet nil)]
    [(fault 0 :churn [["a" :wiped]]) (fault 0 :churn [["a" :ready] ["b" :removal-refused]])]))

(deftest the-time-that-a-change-takes-is-in-no-period
  (is (= [[0 (nanos 1)] [(nanos 2) Long/MAX_VALUE]]
         (map (juxt :from :to)
              (conditions/periods [(assoc (split 1 #{"a"}) :end (nanos 2)) (fault 3 :churn [])])))))

(deftest a-finding-is-placed-among-the-faults-of-its-time
  (let [calls [(split 1 #{"a" "b"}) (fault 2 :kill {"e" :killed}) (heal 9)]
        place #(conditions/place nodes calls "list" {:key 3, :time (nanos %), :words "so"})]
    (is (= "In list 3, so. In force then, at 8.0 s: partition a b | c d e, e killed." (place 8)))
    (is (= "In list 3, so. In force then, at 9.5 s: e killed (until 9.0 s: partition a b | c d e, e killed)."
           (place 9.5)))))
