(ns jepsen.paxosd.summary
  "The last paragraph of a run. Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words]))

(def ^:private order
  "The checks, with those first that say most about the cause."
  [:workload :final-reads :availability :recovery :stats :successes :contract :logs :faults :perf])

(def ^:private max-reason-length 400)

(defn- complaints
  "The results, at any depth, that did not pass and have a reason."
  [result]
  (when (and (map? result) (contains? result :valid?) (not (true? (:valid? result))))
    (if (or (:why result) (:error result))
      [result]
      (mapcat complaints (vals result)))))

(defn- reason [{:keys [why error]}]
  (let [text (or why (str "The check itself failed: " (first (str/split-lines (str error)))))]
    (if (< max-reason-length (count text))
      (str (subs text 0 max-reason-length) "…")
      text)))

(defn- operations [results]
  (let [counts (apply merge-with + (vals (:by-kind (:stats results))))
        total  #(words/number (get counts % 0))]
    (str (total :ok) " succeeded, " (total :refused) " were refused, " (total :fail) " failed and "
         (total :info) " have an unknown outcome; then " (words/number (:count (:final-reads results) 0))
         " final reads")))

(defn- faults [results]
  (let [totals (for [[measure total] (sort-by key (:faults results)), :when (number? total)]
                 (str (words/number total) " " (str/replace (name measure) "-" " ")))]
    (if (seq totals) (str/join ", " totals) "none")))

(defn- conflicts [results]
  (when-let [counts (seq (keep :conflicts (vals (:nodes (:recovery results)))))]
    (str (words/number (reduce + counts)) " ballots or slots lost to another proposer, since each node last started")))

(defn- verdict [results]
  (case (:valid? results)
    true  "Everything looks good!"
    false "Analysis invalid!"
    "No verdict: this is not a pass."))

(defn lines
  "Takes a test's results, its folder, and which files that folder has."
  [results folder exists?]
  (let [found (for [check order, complaint (complaints (results check))]
                (assoc complaint :check check))
        files (->> (concat (mapcat :see found) ["latency-raw.png" "history.txt" "results.edn"])
                   distinct
                   (filter exists?))
        row   (fn [label text] (when text (format "%-14s%s" label text)))]
    (remove nil? (concat [(row "Operations" (operations results))
                          (row "Faults" (faults results))
                          (row "Conflicts" (conflicts results))]
                         (for [complaint found]
                           (row (:check complaint) (reason complaint)))
                         (map row (cons "Open" (repeat "")) (map #(str folder "/" %) files))
                         [(verdict results)]))))
