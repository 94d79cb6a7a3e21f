(ns jepsen.paxosd.skew-test
  (:require [clojure.test :refer [are deftest]]
            [jepsen.paxosd.script :refer [nodes]]
            [jepsen.paxosd.skew :as skew]))

(deftest a-timed-workload-gets-only-the-clocks-that-leases-are-promised-to-survive
  (are [wrong behind? opts] (let [limits (skew/limits opts)
                                  drawn  (mapcat (fn [_] (skew/draw limits 5)) (range 300))]
                              (= [wrong behind?] [(count (distinct (keys drawn))) (boolean (some neg? (vals drawn)))]))
    5 true  {:nodes nodes, :faults #{:clock :kill}}
    2 true  {:nodes nodes, :faults #{:clock :pause}, :timed? true}
    1 true  {:nodes (take 4 nodes), :faults #{:clock}, :timed? true}
    2 false {:nodes nodes, :faults #{:clock :kill}, :timed? true}
    2 false {:nodes nodes, :faults #{:clock :corrupt-flip}, :timed? true}))

(deftest a-clock-has-moved-only-if-its-node-says-so
  (are [noticed? metrics] (= noticed? (skew/noticed? metrics))
    true  "paxosd_ready 1\npaxosd_clock_offset_seconds -0.998\n"
    true  "paxosd_clock_offset_seconds 3.1536e+08\n"
    false "paxosd_clock_offset_seconds 0.004\n"
    false "# HELP paxosd_clock_offset_seconds 5\n"
    false nil))
