(ns jepsen.paxosd.checker.run
  "What a run must show besides a legal history, which a cluster that does nothing
  has too. Plain Clojure, so that it is tested without Jepsen.

  The checks take jepsen.paxosd.calls. One that does not pass says :why, and what it
  :concerns if that is not what jepsen.paxosd.properties expects of the check."
  (:require [clojure.string :as str]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.words :as words]))

(def ^:private max-examples 3)

(defn- unless [passed? result why]
  (cond-> (assoc result :valid? (boolean passed?))
    (not passed?) (assoc :why why)))

(defn- none-of [problems what]
  (unless (empty? problems)
          {:count (count problems), :examples (vec (take max-examples problems))}
          (str what ": " (words/number (count problems)) ". The first is " (first problems))))

;;; Successes and recovery

(def ^:private successes-for-safety
  "A slow server is not an unsafe one, but fewer answers than this say nothing of its safety."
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
  "The commonest errors, each with its :count, its :nodes and the :words of the first. Errors that differ
  only in the numbers of their text, such as a ballot, count as one."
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
  "Every kind of operation succeeded before the final reads. If one was answered,
  but only with refusals, the run has not tried it and there is no verdict."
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
  "The start of each period does not count: the nodes have yet to notice it."
  1)

(defn- within [{:keys [from to]} times]
  (filter #(<= from % to) times))

(defn- gaps
  "Cuts a period at the times of its answered writes. A gap that begins at one is :fresh?."
  [{:keys [from to] :as period} times]
  (map-indexed (fn [i [from to]] (assoc period :from from, :to to, :fresh? (pos? i)))
               (partition 2 1 (concat [from] (within period times) [to]))))

(defn- stalls
  "The runs of gaps with no answered write between them, each with its :length."
  [periods times]
  (reduce (fn [stalls {:keys [from to fresh?] :as gap}]
            (let [[earlier stall] (if (or fresh? (empty? stalls))
                                    [stalls {:length 0, :gaps []}]
                                    [(pop stalls) (peek stalls)])]
              (conj earlier (-> stall (update :length + (- to from)) (update :gaps conj gap)))))
          []
          (mapcat #(gaps % times) periods)))

(defn- asked?
  "True if a node of the quorum had a write to do during the stall, besides the one
  that ended it. At a low rate there may be none."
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
  "No stall lasted over stall-seconds. If faults ran and no write was answered under
  any of them, yet no stall was that long, there is no verdict."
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
  "So many repeats of answered writes do not all go unanswered by chance."
  20)

(defn contract
  "No reply broke the API's contract, and no client or nemesis threw. Refusing every
  repeated request is no way to keep the promise of idempotency keys."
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
  "What the suite writes to the log of a node that it finds dead and did not kill."
  "jepsen: the server exited by itself")

(def ^:private crash-line
  (re-pattern (str "^panic: |^fatal error: |panic serving|\\bERROR\\b.*panic|" exited-line)))

(def ^:private divergent-line #"\bERROR\b.*replicas differ")

(def ^:private forgetful-line
  "A node has lost a promise or a vote that it gave. It heals, and so may hide the bug from clients."
  #"remembers .*, which its log lacks")

(def ^:private trace-line
  "The start of a stack trace of Python, the JVM or Rust."
  #"^Traceback \(most recent call last\)|^Exception in thread \"|^thread .* panicked at")

(defn- traces
  "How many stack traces the logs have, on which :nodes, and the commonest :line that names a cause.
  They fail no run: a server may print one whenever a peer hangs up."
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
  "Takes each node's log lines, nil for a missing log. None shows a crash, replicas that
  differ, or a node that has forgotten though the nemesis never damaged its files. paxosd stops when
  it finds an invariant broken, so its crash concerns safety. That of a foreign? server does not."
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
  [counts]
  (all-happened counts (keys counts) #(str "The run had " % ".")))

(defn faults
  [{:keys [measures tallies]} calls]
  (all-happened (update-vals (merge measures tallies) #(reduce + (keep % (filter history/nemesis? calls))))
                (keys measures)
                #(str "A fault hit nothing: " % ".")))
