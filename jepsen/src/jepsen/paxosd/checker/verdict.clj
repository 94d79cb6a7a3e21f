(ns jepsen.paxosd.checker.verdict
  "Turns the results of the checks into two verdicts and the summary that ends a run. Safety is that no
  answer was wrong, and liveness is that answers came.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words]))

;;; Safety and liveness

(def ^:private checks
  "Which property each check concerns, unless its result has its own :concerns. A complaint that concerns
  the :run keeps both properties from passing, but violates neither. The summary lists complaints in
  this order, so the checks that say most about a cause come first."
  (partition 2 [:workload     :safety
                :final-reads  :safety
                :contract     :safety
                :logs         :safety
                :availability :liveness
                :recovery     :liveness
                :stats        :liveness
                :successes    :liveness
                :faults       :run
                :perf         :run]))

(defn- failures
  "The innermost results that did not pass."
  [result]
  (when (and (map? result) (contains? result :valid?) (not (true? (:valid? result))))
    (or (when-not (:why result) (seq (mapcat failures (vals result))))
        [result])))

(defn- complaints
  "Each result, at any depth, that did not pass, with its :check and what it :concerns. A result with no
  :why comes from a check that itself failed, and concerns the :run."
  [results]
  (for [[check concern] checks
        failure         (failures (results check))]
    (assoc failure :check check, :concerns (if (:why failure) (:concerns failure concern) :run))))

(defn- too-little-shown
  "Why the run shows too little to call the server safe, or nil. A server that never answers never gives
  a wrong answer."
  [{:keys [successes stats final-reads]}]
  (cond (< (:count successes 0) (:enough-for-safety successes 1))
        (str "Only " (words/number (:count successes 0)) " operations succeeded, and it takes "
             (words/number (:enough-for-safety successes 1)) " to tell.")

        (not (true? (:valid? stats)))
        "A kind of operation never succeeded."

        (pos? (:unread final-reads 1))
        "No node answered a final read, so a lost write would not have shown."))

(defn- verdict-on [property complaints]
  (let [own (filter #(= property (:concerns %)) complaints)]
    {:valid? (cond (some (comp false? :valid?) own)                    false
                   (some (comp #{property :run} :concerns) complaints) :unknown
                   :else                                               true)}))

(defn judge
  "Adds a verdict on :safety and a verdict on :liveness to the results of the checks. With safety-only?,
  the verdict on safety is also the verdict on the run."
  [results safety-only?]
  (let [complaints (complaints results)
        safety     (verdict-on :safety complaints)
        why        (when-not (false? (:valid? safety)) (too-little-shown results))
        safety     (if why {:valid? :unknown, :why why} safety)]
    (cond-> (assoc results :safety safety, :liveness (verdict-on :liveness complaints))
      safety-only?                                (assoc :safety-only? true)
      (or safety-only? (true? (:valid? results))) (assoc :valid? (:valid? safety)))))

(defn exit-status
  "0 for results that pass, 1 for a failure and 2 for no verdict."
  [results]
  (case (:valid? results) true 0, false 1, 2))

;;; The summary

(def ^:private max-text-length 400)

(defn- reason [{:keys [why error]}]
  (or why (str "The check itself failed: " (if (map? error) (:cause error) (first (str/split-lines (str error)))))))

(defn- operations-text [results]
  (let [counts (apply merge-with + (vals (:by-kind (:stats results))))
        total  #(words/number (get counts % 0))]
    (str (total :ok) " succeeded, " (total :refused) " were refused, " (total :fail) " failed and "
         (total :info) " have an unknown outcome; then " (words/number (:count (:final-reads results) 0))
         " final reads")))

(defn- faults-text [results]
  (let [totals (for [[measure total] (sort-by key (:faults results)), :when (number? total)]
                 (str (words/number total) " " (str/replace (name measure) "-" " ")))]
    (if (seq totals) (str/join ", " totals) "none")))

(defn- conflicts-text [results]
  (when-let [counts (seq (keep :conflicts (vals (:nodes (:recovery results)))))]
    (str (words/number (reduce + counts)) " ballots or slots lost to another proposer, since each node last started")))

(defn- error-texts [results]
  (for [{:keys [count nodes words]} (:errors (:stats results))]
    (str (words/number count) " on " (str/join " " nodes) ": " words)))

(defn- safety-text [{{:keys [valid? why]} :safety}]
  (case valid?
    true  "Holds: the history is legal."
    false "Violated."
    (str/join " " (cons "No verdict." (when why [why])))))

(defn- liveness-text [{:keys [safety-only?], {:keys [valid?]} :liveness}]
  (str (case valid? true "Holds.", false "Violated.", "No verdict.")
       (when (and safety-only? (not (true? valid?))) " With --safety-only that does not count.")))

(defn- log-texts [{{:keys [files traces]} :logs} folder exists?]
  (let [[file & others] (filter exists? files)]
    [(when file (str folder "/" file (when others (str ", and beside it " (str/join " " others)))))
     (when-let [{:keys [count nodes line]} traces]
       (str (words/counted count "stack trace" "stack traces") " on " (str/join " " nodes) ", such as: " line))]))

(defn- last-line [results]
  (case (:valid? results)
    true  "Everything looks good!"
    false "Analysis invalid!"
    "No verdict: this is not a pass."))

(defn- rows
  "A line for each text, with the label beside the first. A text may quote a server, so it is clipped and
  made plain."
  [label texts]
  (map #(format "%-14s%s" %1 (words/plain (words/clip %2 max-text-length))) (cons label (repeat "")) (remove nil? texts)))

(defn summary
  "The lines that end a run. Takes the test's results and its folder. (exists? file) tells whether that
  folder has a file."
  [results folder exists?]
  (let [found (complaints results)
        about (fn [concern]
                (mapcat #(rows (:check %) (cons (reason %) (:details %))) (filter #(= concern (:concerns %)) found)))
        files (->> (concat (mapcat :see found) ["latency-raw.png" "history.txt" "results.edn"])
                   distinct
                   (filter exists?))]
    (concat (rows "Operations" [(operations-text results)])
            (when (seq found) (rows "Errors" (error-texts results)))
            (rows "Faults" [(faults-text results)])
            (about :run)
            (rows "Conflicts" [(conflicts-text results)])
            (rows "Safety" [(safety-text results)])
            (about :safety)
            (rows "Liveness" [(liveness-text results)])
            (about :liveness)
            (when (seq found) (rows "Logs" (log-texts results folder exists?)))
            (rows "Open" (map #(str folder "/" %) files))
            [(last-line results)])))
