(ns jepsen.paxosd.faults-test
  (:require [clojure.set :as set]
            [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :refer [nanos]]
            [jepsen.paxosd.script :refer [fault heal nodes split]]))

;;; Which faults a run gets

(deftest all-is-every-fault-that-the-server-can-be-given
  (let [every    (reduce into #{} (vals faults/names))
        left-out #(set/difference every (faults/chosen (assoc % :nemesis [:all])))]
    (is (= #{:partition-leader} (left-out {})))
    (is (= #{:partition-leader :clock} (left-out {:binary "paxosd"})))
    (is (= #{:partition-leader :clock :member :wipe :corrupt-flip :corrupt-truncate :corrupt-copy}
           (left-out {:program "raft"}) (left-out {:image "raft"}) (left-out {:build "raft"})))))

(deftest a-fault-that-is-named-and-impossible-is-an-error
  (are [pattern opts] (re-matches pattern (apply str (faults/problems opts)))
    #""                                       {:nemesis [:clock :corrupt], :bug "no-sync"}
    #""                                       {:nemesis [:all :corrupt], :binary "paxosd"}
    #"--nemesis clock .* go with --binary"    {:nemesis [:all :clock], :binary "paxosd"}
    #"--nemesis clock .* go with --program"   {:nemesis [:clock], :program "raft"}
    #"--nemesis wipe .* go with --build"      {:nemesis [:wipe], :build "raft"}
    #"--nemesis corrupt .* go with --program" {:nemesis [:kill :corrupt], :program "raft"}))

;;; Limits on wrong clocks

(deftest a-timed-workload-gets-only-the-clocks-that-leases-are-promised-to-survive
  (are [wrong behind? opts] (let [limits (faults/clock-limits opts)
                                  drawn  (mapcat (fn [_] (faults/draw-skews limits 5)) (range 300))]
                              (= [wrong behind?] [(count (distinct (keys drawn))) (boolean (some neg? (vals drawn)))]))
    5 true  {:nodes nodes, :faults #{:clock :kill}}
    2 true  {:nodes nodes, :faults #{:clock :pause}, :timed? true}
    1 true  {:nodes (take 4 nodes), :faults #{:clock}, :timed? true}
    2 false {:nodes nodes, :faults #{:clock :kill}, :timed? true}
    2 false {:nodes nodes, :faults #{:clock :corrupt-flip}, :timed? true}))

(deftest a-clock-has-moved-only-if-its-node-says-so
  (are [noticed? metrics] (= noticed? (faults/skew-noticed? metrics))
    true  "paxosd_ready 1\npaxosd_clock_offset_seconds -0.998\n"
    true  "paxosd_clock_offset_seconds 3.1536e+08\n"
    false "paxosd_clock_offset_seconds 0.004\n"
    false "# HELP paxosd_clock_offset_seconds 5\n"
    false nil))

;;; Limits on damage to files

(defn- targets [files log-allowed?]
  (set (repeatedly 200 #(faults/file-to-damage files log-allowed?))))

(deftest only-files-that-a-node-reads-back-are-targets
  (let [files ["LOCK" "wal/paxos.wal" "wal/paxos.wal.tmp" "state/000004.sst" "state/staging/1.sst" "spool/1"]]
    (is (= #{"wal/paxos.wal" "state/000004.sst"} (targets files true)))
    (is (= #{"state/000004.sst"} (targets files false)))
    (is (= #{nil} (targets ["wal/paxos.wal"] false)))))

(deftest the-output-of-cmp-gives-offsets-and-values
  (is (= [{:offset 0, :value 80} {:offset 4095, :value 255}]
         (faults/differing-bytes "   1 120   0\n4096 377   0")))
  (is (empty? (faults/differing-bytes ""))))

;;; Which faults were in force when

(defn- after [& calls] (reduce faults/conditions-after {} calls))

(def ring {"a" #{"c" "d"}, "b" #{"d" "e"}, "c" #{"e" "a"}, "d" #{"a" "b"}, "e" #{"b" "c"}})
(def bridge {"a" #{"d" "e"}, "b" #{"d" "e"}, "d" #{"a" "b"}, "e" #{"a" "b"}})

(deftest a-quorum-is-an-untouched-majority-whose-nodes-all-hear-each-other
  (are [quorum calls] (= quorum (faults/quorum nodes (apply after calls)))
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
              (faults/periods [(assoc (split 1 #{"a"}) :end (nanos 2)) (fault 3 :churn [])])))))

(deftest a-finding-is-placed-among-the-faults-of-its-time
  (let [calls [(split 1 #{"a" "b"}) (fault 2 :kill {"e" :killed}) (heal 9)]
        place #(faults/describe-finding nodes calls "list" {:key 3, :time (nanos %), :words "so"})]
    (is (= "In list 3, so. In force then, at 8.0 s: partition a b | c d e, e killed." (place 8)))
    (is (= "In list 3, so. In force then, at 9.5 s: e killed (until 9.0 s: partition a b | c d e, e killed)."
           (place 9.5)))))
