(ns jepsen.paxosd.script
  "Calls for the checks' tests, with times in seconds."
  (:require [jepsen.paxosd.history :as history]))

(def nodes ["a" "b" "c" "d" "e"])

(defn call [start end fields]
  (merge {:process 0, :type :ok, :node "a", :start (history/nanos start), :end (history/nanos end)} fields))

(defn fault [time f value]
  (call time time {:process :nemesis, :type :info, :f f, :value value}))

(defn split
  "A partition of these nodes from the others."
  [time side]
  (let [others (set (remove side nodes))]
    (fault time :start-partition [:isolated (into {} (for [node nodes] [node (if (side node) others side)]))])))

(defn heal [time] (fault time :stop-partition nil))
