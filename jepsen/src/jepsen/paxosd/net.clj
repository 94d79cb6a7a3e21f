(ns jepsen.paxosd.net
  "Network faults as firewall rules on the nodes.

  Jepsen's own iptables Net looks node names up on this machine, where a
  container's name means nothing or another host, and heals by flushing every rule.
  Here nodes look each other up, and each kind of fault has a chain of its own, so
  that it heals alone and its counters show what it dropped."
  (:require [clojure.string :as str]
            [jepsen.control :as c]
            [jepsen.net.proto :as proto]
            [jepsen.paxosd.shell :refer [as-root]]))

(def ^:private chains
  {:partition "paxosd-partition", :loss "paxosd-loss"})

(defn- iptables [& args]
  (c/escape (list* :iptables :-w args)))

(defn- run-script! [test & commands]
  (as-root test (c/exec* (str/join "; " (flatten commands)))))

(defn install!
  "Adds the empty chains on the current node."
  [test]
  (run-script! test
               "set -e"
               "command -v iptables || { echo 'this node needs iptables installed' >&2; exit 1; }"
               (for [chain (vals chains)]
                 [(iptables :-N chain) (iptables :-I :INPUT :-j chain)])))

(defn uninstall!
  "Removes the chains from the current node, if it has them."
  [test]
  (run-script! test
               (for [chain (vals chains)]
                 [(iptables :-D :INPUT :-j chain) (iptables :-F chain) (iptables :-X chain)])
               "true"))

(defn- drop-from!
  "On each node of the grudge, drops matching packets from the nodes it names."
  [test fault grudge match]
  (c/on-nodes test
              (filter #(seq (grudge %)) (keys grudge))
              (fn [test node]
                (run-script! test (iptables :-A (chains fault) :-s (str/join "," (grudge node))
                                            match :-j :DROP)))))

(defn lose-packets!
  "Drops a share, from 0 to 1, of the packets between the targets and other nodes."
  [test targets share]
  (let [nodes  (set (:nodes test))
        grudge (into {} (for [node nodes]
                          [node (if (some #{node} targets) (disj nodes node) targets)]))]
    (drop-from! test :loss grudge [:-m :statistic :--mode :random :--probability share])))

(defn heal!
  "Ends a fault, :partition or :loss. Returns how many packets it dropped."
  [test fault]
  (let [chain    (chains fault)
        listings (c/with-all-nodes test
                   (run-script! test "set -e" (iptables :-L chain :-n :-v :-x) (iptables :-F chain)))]
    (reduce + (for [listing     (vals listings)
                    [_ packets] (re-seq #"(?m)^\s*(\d+)\s+\d+\s+DROP" listing)]
                (parse-long packets)))))

(def net
  "As much of a Net as Jepsen's partitioner uses."
  (reify
    proto/Net
    (heal! [_ test] (heal! test :partition))

    proto/PartitionAll
    (drop-all! [_ test grudge] (drop-from! test :partition grudge nil))))
