(ns jepsen.paxosd.checker.run
  "The checks that every run gets, whatever its workload. A legal history is not enough to pass, because
  a cluster that does nothing has a legal history too.

  The checks take the calls of jepsen.paxosd.history. A result that does not pass says :why. It also
  says which property it :concerns, if that differs from the check's default in
  jepsen.paxosd.checker.verdict.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.words :as words]))

(def ^:private max-examples 3)

(defn- unless
  "The result, which is invalid for the reason `why` unless passed?."
  [passed? result why]
  (cond-> (assoc result :valid? (boolean passed?))
    (not passed?) (assoc :why why)))

(defn- none-of
  "A result that is valid only if there are no problems. `what` names their kind."
  [problems what]
  (unless (empty? problems)
          {:count (count problems), :examples (vec (take max-examples problems))}
          (str what ": " (words/number (count problems)) ". The first is " (first problems))))

;;; Successes and recovery

(def ^:private successes-for-safety
  "With fewer successes than this, safety gets no verdict. The bar is low, because a slow server may
  still be safe."
  20)

(defn successes
  "At least `minimum` operations succeeded between the first fault and the final reads."
  [minimum calls]
  (let [[calm faulty] (faults/periods calls)
        from          (if faulty (:to calm) 0)
        n             (count (filter #(and (history/success? %) (<= from (:end %))) (history/work calls)))]
    (unless (<= minimum n)
            {:count n, :minimum minimum, :enough-for-safety (min minimum successes-for-safety)}
            (str "Only " (words/number n) " operations succeeded, and " (words/number minimum) " must."))))

(defn- kind-name [{:keys [f kind]}]
  (if (= :txn f)
    (if (= :write kind) :writing-txn :reading-txn)
    f))

(defn- errors
  "The commonest errors, each with its :count, its :nodes and the :words of its first occurrence. Errors
  whose texts differ only in numbers, such as a ballot, count as the same error."
  [calls]
  (let [kind (fn [{:keys [error]}]
               (if (vector? error) (update error 1 #(str/replace (str %) #"\d+" "0")) error))]
    (->> (vals (group-by kind (filter :error calls)))
         (sort-by count >)
         (take max-examples)
         (mapv (fn [alike]
                 {:count (count alike), :words (outcome/in-words (:error (first alike)))
                  :nodes (vec (into (sorted-set) (keep #(:answered-by % (:node %))) alike))})))))

(defn stats
  "Every kind of operation succeeded before the final reads. If the kinds that never succeeded were at
  least refused, the server did answer but the run never tested their success, so there is no verdict."
  [calls]
  (let [outcome #(if (:refused? %) :refused (:type %))
        kinds   (into (sorted-map) (update-vals (group-by kind-name (history/work calls))
                                                #(frequencies (map outcome %))))
        idle    (remove (comp :ok val) kinds)]
    (cond-> (unless (and (seq kinds) (empty? idle))
                    {:by-kind kinds, :errors (errors (history/work calls))}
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
            (str "After healing, " (words/series stuck) " did not serve in time."
                 (when-let [problem (:stuck (get results (first stuck)))]
                   (str " The last try on " (first stuck) " got " (outcome/in-words problem) "."))))))

;;; Availability

(def settle-seconds
  "The first second after the faults change does not count towards a stall, since the nodes need time to
  notice the change."
  1)

(defn- within [{:keys [from to]} times]
  (filter #(<= from % to) times))

(defn- gaps
  "Cuts a period at the times at which writes were answered. A gap that begins with such an answer is
  :fresh?."
  [{:keys [from to] :as period} times]
  (map-indexed (fn [i [from to]] (assoc period :from from, :to to, :fresh? (pos? i)))
               (partition 2 1 (concat [from] (within period times) [to]))))

(defn- stalls
  "Joins consecutive gaps that have no answered write between them. Each stall has its :gaps and their
  total :length."
  [periods times]
  (reduce (fn [stalls {:keys [from to fresh?] :as gap}]
            (let [[earlier stall] (if (or fresh? (empty? stalls))
                                    [stalls {:length 0, :gaps []}]
                                    [(pop stalls) (peek stalls)])]
              (conj earlier (-> stall (update :length + (- to from)) (update :gaps conj gap)))))
          []
          (mapcat #(gaps % times) periods)))

(defn- asked?
  "True if some node of the quorum had a write in flight during the stall, besides the write that ended
  the stall. At a low rate there may be none, and then the cluster is not to blame."
  [writes {:keys [gaps]}]
  (some (fn [{:keys [from to quorum]}]
          (some #(and (quorum (:node %)) (< (:start %) to) (< from (:end %))
                      (not (and (history/ok? %) (= to (:end %)))))
                writes))
        gaps))

(defn- explain-stall [nodes {:keys [length gaps]}]
  (let [{:keys [from quorum conditions]} (apply max-key #(- (:to %) (:from %)) gaps)]
    (str "No write got through in " (words/seconds length) " with a quorum up and connected. At "
         (words/seconds from) " that was " (words/series (filter quorum nodes)) ", under "
         (faults/describe nodes conditions) ".")))

(defn availability
  "Writes get through whenever a quorum is up and connected: no stall lasts over stall-seconds.

  Only time with such a quorum counts. A stall adds up from one period to the next, so that short faults
  cannot hide it. Calm periods and faulty periods are added up separately, so that a write in a calm
  period does not end a stall under faults.

  If no stall was too long, but no write was answered under any fault either, there is no verdict."
  [nodes stall-seconds calls]
  (let [work     (history/work calls)
        writes   (filter #(= :write (:kind %)) work)
        times    (sort (map :end (filter history/ok? writes)))
        finish   (reduce max 0 (map :start work))
        periods  (for [period (faults/periods calls)
                       :when  (< (:from period) finish)]
                   (assoc period :to (min finish (:to period))
                          :quorum (faults/quorum nodes (:conditions period))))
        faulty   (filter (comp seq :conditions) periods)
        counted  (->> (filter :quorum periods)
                      (map #(update % :from + (history/nanos settle-seconds)))
                      (filter #(< (:from %) (:to %))))
        stalls   (->> (vals (group-by (comp empty? :conditions) counted))
                      (mapcat #(stalls % times))
                      (sort-by :length >))
        too-long (->> stalls
                      (take-while #(< (history/nanos stall-seconds) (:length %)))
                      (filter #(asked? writes %))
                      first)
        answered (count (mapcat #(within % times) faulty))]
    (merge {:valid? true, :writes-under-faults answered, :longest-stall-ms (quot (:length (first stalls) 0) 1000000)}
           (cond too-long
                 {:valid? false, :why (explain-stall nodes too-long)}

                 (and (seq faulty) (zero? answered))
                 {:valid? :unknown
                  :why    "No write got through under a fault, but no fault left a quorum for long. Run for longer."}))))

;;; The API's contract

(def ^:private enough-repeats
  "If this many answered writes were sent again and no repeat got an answer, that is not chance."
  20)

(defn contract
  "No reply broke the API's contract, and no client or nemesis threw. Some repeated request must also
  have been answered, or a server could honour idempotency keys by refusing every repeat."
  [calls]
  (let [repeats (keep :repeat calls)
        broken  (sort-by (complement :violation) (filter (some-fn :violation :exception) calls))]
    (cond-> (none-of (concat (for [{:keys [f node answered-by violation error]} broken
                                   :let [what (or violation error)]]
                               (str (name f) (some->> (or answered-by node) (str " on ")) ": "
                                    (if (string? what) what (pr-str what))))
                             (when (and (<= enough-repeats (count repeats)) (not-any? #{:answered} repeats))
                               [(str "that none of " (count repeats) " repeated requests was answered")]))
                     "Breaches of the API's contract, or exceptions")
      ;; An exception is the suite's own, and says nothing of the server.
      (and (seq broken) (not-any? :violation broken)) (assoc :concerns :run))))

;;; Logs

(def exited-line
  "What the suite writes to a node's log when it finds the server dead and did not kill it."
  "jepsen: the server exited by itself")

(def ^:private crash-line
  (re-pattern (str "^panic: |^fatal error: |panic serving|\\bERROR\\b.*panic|" exited-line)))

;; A Go test, internal/engine/handler/jepsen_test.go, holds the next two patterns against a node's log.
(def ^:private divergent-line #"\bERROR\b.*replicas differ")

(def ^:private forgetful-line
  "A node logs this when it has lost a promise or a vote that it gave. The node then heals, so clients
  may never see the bug."
  #"remembers .*, which its log lacks")

(def ^:private trace-line
  "The start of a stack trace of Python, the JVM or Rust."
  #"^Traceback \(most recent call last\)|^Exception in thread \"|^thread .* panicked at")

(defn- traces
  "The :count of stack traces in the logs, their :nodes, and the commonest :line that names a cause.
  Traces do not fail a run, since a server may print a trace whenever a peer hangs up."
  [node->lines]
  (let [found (for [[node lines] (sort-by key node->lines)
                    [line & below] (take-while seq (iterate rest lines))
                    :when (re-find trace-line line)]
                {:node node
                 :line (if (str/starts-with? line "Traceback") (first (remove #(re-find #"^\s" %) below)) line)})]
    (when (seq found)
      {:count (count found), :nodes (vec (distinct (map :node found)))
       :line  (key (apply max-key val (frequencies (map (comp str :line) found))))})))

(defn logs
  "No log shows a crash, replicas that differ, or a lost promise or vote on a node whose files the
  nemesis never damaged. Takes each node's log lines, or nil for a missing log.

  paxosd stops when it finds an invariant broken, so its crash concerns safety. The crash of a foreign
  server concerns only liveness."
  [node->lines foreign? calls]
  (let [damaged (set (for [{:keys [value]} (filter faults/churn? calls)
                           [node event]    value
                           :when           (#{:flipped :truncated :put-back} event)]
                       node))
        lines   (fn [fatal?] (for [[node lines] node->lines, line lines, :when (fatal? node line)]
                               (str "on " node ": " line)))
        unsafe? #(or (re-find divergent-line %2) (and (not (damaged %1)) (re-find forgetful-line %2)))
        unsafe  (lines unsafe?)
        others  (concat (lines #(and (re-find crash-line %2) (not (unsafe? %1 %2))))
                        (for [[node lines] node->lines, :when (nil? lines)] (str "on " node ": no log")))]
    (cond-> (assoc (none-of (concat unsafe others) "Fatal lines in the logs") :traces (traces node->lines))
      (and foreign? (empty? unsafe)) (assoc :concerns :liveness))))

;;; Whether the run tested anything

(defn- all-happened
  "Takes counts, and the names of those that must not be zero. (why absent) words the complaint."
  [counts required why]
  (let [absent (for [what required, :when (zero? (counts what))]
                 (str "no " (str/replace (name what) "-" " ")))]
    (cond-> (assoc counts :valid? true)
      (seq absent) (assoc :valid? :unknown, :why (why (words/series absent))))))

(defn coverage
  "Takes a count of each case that a workload exists to test. If some case never came up, the run proves
  nothing about it, and the result is :unknown."
  [counts]
  (all-happened counts (keys counts) #(str "The run had " % ".")))

(defn faults
  "Every fault had an effect, or else the run proves nothing and the result is :unknown. Each of the
  :measures is a function from a call of the nemesis to the size of its effect, or nil. The :tallies are
  functions of the same kind, whose totals are reported but may be zero."
  [{:keys [measures tallies]} calls]
  (all-happened (update-vals (merge measures tallies) #(reduce + (keep % (filter history/nemesis? calls))))
                (keys measures)
                #(str "A fault hit nothing: " % ".")))
