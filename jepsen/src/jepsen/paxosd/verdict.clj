(ns jepsen.paxosd.verdict
  "What a run must show besides a legal history, which a cluster that does nothing
  has too. Plain Clojure, so that it is tested without Jepsen.

  The checks take jepsen.paxosd.calls. One that does not pass says :why."
  (:require [clojure.string :as str]
            [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.words :as words]))

(def ^:private max-examples 3)

(defn- unless [passed? result why]
  (cond-> (assoc result :valid? (boolean passed?))
    (not passed?) (assoc :why why)))

(defn- none-of [problems what]
  (unless (empty? problems)
          {:count (count problems), :examples (vec (take max-examples problems))}
          (str what ": " (words/number (count problems)) ". The first is " (first problems))))

(defn successes
  "At least `minimum` operations succeeded between the first fault and the final reads."
  [minimum calls]
  (let [[calm faulty] (conditions/periods calls)
        from          (if faulty (:to calm) 0)
        n             (count (filter #(and (calls/success? %) (<= from (:end %))) (calls/work calls)))]
    (unless (<= minimum n)
            {:count n, :minimum minimum}
            (str "Only " (words/number n) " operations succeeded, and " (words/number minimum) " must."))))

(defn- kind-name [{:keys [f kind]}]
  (if (= :txn f)
    (if (= :write kind) :writing-txn :reading-txn)
    f))

(defn stats
  "Every kind of operation succeeded before the final reads. If one was answered,
  but only with refusals, the run has not tried it and there is no verdict."
  [calls]
  (let [outcome #(if (:refused? %) :refused (:type %))
        kinds   (into (sorted-map) (update-vals (group-by kind-name (calls/work calls))
                                                #(frequencies (map outcome %))))
        idle    (remove (comp :ok val) kinds)]
    (cond-> (unless (and (seq kinds) (empty? idle))
                    {:by-kind kinds}
                    (if (empty? kinds)
                      "No operation ran."
                      (str "Never succeeded: "
                           (words/series (for [[kind counts] idle]
                                           (str (name kind) " (0 of " (reduce + (vals counts)) ")")))
                           ".")))
      (and (seq idle) (every? (comp :refused val) idle)) (assoc :valid? :unknown))))

(defn recovery
  "After healing, every node appended and read in time."
  [nodes calls]
  (let [results (last (keep #(when (= :await-recovery (:f %)) (:value %)) calls))
        stuck   (remove #(:recovered-ms (get results %)) nodes)]
    (unless (empty? stuck)
            {:nodes results}
            (str "After healing, " (words/series stuck) " did not serve in time."))))

(def ^:private enough-repeats
  "So many repeats of answered writes do not all go unanswered by chance."
  20)

(defn contract
  "No reply broke the API's contract, and no client or nemesis threw. Refusing every
  repeated request is no way to keep the promise of idempotency keys."
  [calls]
  (let [repeats (keep :repeat calls)]
    (none-of (concat (for [{:keys [f node violation exception error]} calls
                           :when (or violation exception)]
                       (str (name f) (some->> node (str " on ")) ": " (pr-str (or violation error))))
                     (when (and (<= enough-repeats (count repeats)) (not-any? #{:answered} repeats))
                       [(str "that none of " (count repeats) " repeated requests was answered")]))
             "Breaches of the API's contract, or exceptions")))

(def exited-line
  "What the suite writes to the log of a node that it finds dead and did not kill."
  "jepsen: the server exited by itself")

(def ^:private fatal-line
  (re-pattern (str "^panic: |^fatal error: |panic serving|\\bERROR\\b.*(panic|replicas differ)|" exited-line)))

(def ^:private forgetful-line
  "A node has lost a promise or a vote that it gave. It heals, and so may hide the bug from clients."
  #"remembers .*, which its log lacks")

(defn logs
  "Takes each node's log lines, nil for a missing log. None shows a crash, replicas that
  differ, or a node that has forgotten though the nemesis never damaged its files."
  [node->lines calls]
  (let [damaged (set (for [{:keys [value]} (filter conditions/churn? calls)
                           [node event]    value
                           :when           (#{:flipped :truncated :put-back} event)]
                       node))
        fatal?  (fn [node line]
                  (or (re-find fatal-line line)
                      (and (not (damaged node)) (re-find forgetful-line line))))]
    (none-of (for [[node lines] node->lines
                   line         (if lines (filter #(fatal? node %) lines) ["no log"])]
               (str "on " node ": " line))
             "Fatal lines in the logs")))

(defn coverage
  "Takes how often each thing happened that a workload is about. If one never did, the
  run says nothing of it, and so is :unknown."
  [counts]
  (let [missing (for [[what n] counts, :when (zero? n)]
                  (str "no " (str/replace (name what) "-" " ")))]
    (cond-> (assoc counts :valid? true)
      (seq missing) (assoc :valid? :unknown, :why (str "The run had " (words/series missing) ".")))))

(defn faults
  "Every fault hit something. Takes, for each fault, a function from a call of the
  nemesis to how much it did, or nil. A run whose faults did nothing proves
  nothing, so it is :unknown. Tallies are the same, but may be zero."
  [{:keys [measures tallies]} calls]
  (let [totals (update-vals (merge measures tallies) #(reduce + (keep % (filter calls/nemesis? calls))))
        idle   (for [measure (keys measures), :when (zero? (totals measure))]
                 (str "no " (str/replace (name measure) "-" " ")))]
    (cond-> (assoc totals :valid? true)
      (seq idle) (assoc :valid? :unknown, :why (str "A fault hit nothing: " (words/series idle) ".")))))

(defn exit-status
  "0 for results that pass, 1 for a failure and 2 for no verdict."
  [results]
  (case (:valid? results) true 0, false 1, 2))
