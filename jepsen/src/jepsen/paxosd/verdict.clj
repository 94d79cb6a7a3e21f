(ns jepsen.paxosd.verdict
  "What a run must show besides a legal history, which a cluster that does nothing
  has too. Plain Clojure, so that it is tested without Jepsen.")

(def ^:private max-examples 3)

(defn- none-of [problems]
  {:valid? (empty? problems), :count (count problems), :examples (vec (take max-examples problems))})

(defn successes
  "At least `minimum` operations succeeded."
  [minimum history]
  (let [n (count (filter #(= :ok (:type %)) history))]
    {:valid? (<= minimum n), :count n, :minimum minimum}))

(defn recovery
  "After healing, every node appended and read in time."
  [nodes history]
  (let [results (last (keep #(when (= :await-recovery (:f %)) (:value %)) history))]
    {:valid? (every? #(:recovered-ms (get results %)) nodes), :nodes results}))

(defn contract
  "No reply broke the API's contract, and no client or nemesis threw."
  [history]
  (none-of (map pr-str (filter (some-fn :violation :exception) history))))

(def exited-line
  "What the suite writes to the log of a node that it finds dead and did not kill."
  "jepsen: paxosd exited by itself")

(def ^:private fatal-line
  (re-pattern (str "^panic: |^fatal error: |panic serving|\\bERROR\\b.*(panic|replicas differ)|" exited-line)))

(defn logs
  "Takes each node's log lines, nil for a missing log. None shows a crash or
  replicas that differ."
  [node->lines]
  (none-of (for [[node lines] node->lines
                 line (if lines (filter #(re-find fatal-line %) lines) ["no log"])]
             {:node node, :line line})))

(defn faults
  "Every fault did something. Takes, for each fault, a function from a nemesis
  operation to how much it did, or nil. A run whose faults did nothing proves
  nothing, so it is :unknown."
  [measures history]
  (let [ops    (filter #(= :nemesis (:process %)) history)
        totals (update-vals measures #(reduce + (keep % ops)))]
    (assoc totals :valid? (or (every? pos? (vals totals)) :unknown))))

(defn exit-status
  "0 for results that pass, 1 for a failure and 2 for no verdict."
  [results]
  (case (:valid? results) true 0, false 1, 2))
