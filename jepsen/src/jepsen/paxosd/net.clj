(ns jepsen.paxosd.net
  "Network faults as firewall rules on the nodes.

  Jepsen's own iptables Net does not fit, for two reasons. It resolves node names on the machine that
  runs the suite, where a container's name means nothing or another host. And it heals by flushing every
  rule. Here each node resolves its peers' names, and each kind of fault has its own chain, so that the
  fault heals alone and the chain's counters show how many packets it hit."
  (:require [clojure.string :as str]
            [jepsen.control :as c]
            [jepsen.net.proto :as proto]
            [jepsen.paxosd.node :as node :refer [as-root]]))

(def ^:private chains
  "install! puts each chain in front of those before it, so packets meet :delay last. That is needed
  because a delayed packet skips all later rules."
  (array-map :delay "paxosd-delay", :partition "paxosd-partition", :loss "paxosd-loss"))

(def ^:private lag "lag")

(def queues
  "The delays, in milliseconds, and the queue in which tools/lag holds packets for each."
  {10 7701, 50 7702, 200 7703})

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

(defn install-lag!
  "Starts tools/lag, which delays packets, on the current node."
  [test]
  (node/install-tool! test lag)
  (apply node/start-tool! test lag (for [[ms queue] queues] (str queue "=" ms "ms"))))

(defn uninstall!
  "Removes the chains and tools/lag from the current node, if it has them."
  [test]
  (run-script! test
               (for [chain (vals chains)]
                 [(iptables :-D :INPUT :-j chain) (iptables :-F chain) (iptables :-X chain)])
               "true")
  (node/stop-tool! test lag))

(defn- add-rule!
  "A grudge maps each node to some of its peers. On each node, adds a rule for the packets from those
  peers."
  [test fault grudge rule]
  (c/on-nodes test
              (filter #(seq (grudge %)) (keys grudge))
              (fn [test node]
                (run-script! test (iptables :-A (chains fault) :-s (str/join "," (grudge node)) rule)))))

(defn- links-of
  "The grudge for every link that has one of the targets at an end."
  [test targets]
  (let [nodes (set (:nodes test))]
    (into {} (for [node nodes]
               [node (if (some #{node} targets) (disj nodes node) targets)]))))

(defn lose-packets!
  "Drops a share, from 0 to 1, of the packets between the targets and other nodes."
  [test targets share]
  (add-rule! test :loss (links-of test targets) [:-m :statistic :--mode :random :--probability share :-j :DROP]))

(defn delay-packets!
  "Delays the packets between the targets and other nodes, each way, by ms, which must be a key of
  `queues`. Throws if tools/lag has died, because the rule would then count packets that pass with no
  delay."
  [test targets ms]
  (c/with-all-nodes test (node/signal-tool! test lag 0))
  (add-rule! test :delay (links-of test targets) [:-j :NFQUEUE :--queue-num (queues ms) :--queue-bypass]))

(defn heal!
  "Ends a fault: :partition, :loss or :delay. Returns how many packets it hit."
  [test fault]
  (let [chain    (chains fault)
        listings (c/with-all-nodes test
                   (run-script! test "set -e" (iptables :-L chain :-n :-v :-x) (iptables :-F chain)))]
    (reduce + (for [listing     (vals listings)
                    [_ packets] (re-seq #"(?m)^\s*(\d+)\s+\d+\s+(?:DROP|NFQUEUE)" listing)]
                (parse-long packets)))))

(def net
  "As much of a Net as Jepsen's partitioner uses."
  (reify
    proto/Net
    (heal! [_ test] (heal! test :partition))

    proto/PartitionAll
    (drop-all! [_ test grudge] (add-rule! test :partition grudge [:-j :DROP]))))
