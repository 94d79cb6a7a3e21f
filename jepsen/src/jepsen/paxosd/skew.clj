(ns jepsen.paxosd.skew
  "Which clocks may be wrong, and by how much. Plain Clojure, so that it is tested without Jepsen.

  Only leases depend on the time, so other workloads get any clocks at all. A lease is
  promised its length while the median of the clocks is right: see docs/locks.md."
  (:require [jepsen.paxosd.faults :as faults]))

(def ^:private magnitudes
  "In seconds: one, a minute, a day and ten years."
  [1 60 86400 315360000])

(defn limits
  "The :nodes whose clocks may be wrong in a run, and in which :directions.

  For a timed workload they are one minority throughout, since a node remembers the last
  reading of a peer that it no longer hears. And if nodes restart, no clock is behind: a node
  that has heard only a bare quorum since its start goes by the earliest of them."
  [{:keys [nodes faults timed?]}]
  {:nodes      (if timed? (take (quot (dec (count nodes)) 2) (shuffle nodes)) nodes)
   :directions (if (and timed? (faults/restarts? faults)) [1] [1 -1])})

(defn draw
  "How many seconds to add to the clocks of some nodes, at most `most` of them."
  [{:keys [nodes directions]} most]
  (into {} (for [node (take (inc (rand-int (min most (count nodes)))) (shuffle nodes))]
             [node (* (rand-nth directions) (rand-nth magnitudes))])))

(defn noticed?
  "True if a node's metrics, which may be nil, put its clock far from the median for a right one."
  [metrics]
  (let [[_ seconds] (re-find #"(?m)^paxosd_clock_offset_seconds (\S+)$" (str metrics))]
    (boolean (and seconds (< (/ (first magnitudes) 2) (abs (parse-double seconds)))))))
