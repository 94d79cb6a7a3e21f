(ns jepsen.paxosd.checker
  "The Jepsen checker of a test. It runs the workload's own checker and the checks that every run gets,
  and then gives a verdict on safety and one on liveness. The checks themselves are plain Clojure, in
  checker/ and model/."
  (:require [clojure.string :as str]
            [jepsen.checker :as checker]
            [jepsen.checker.timeline :as timeline]
            [jepsen.history :as h]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.checker.verdict :as verdict]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.words :as words]
            [jepsen.store :as store]))

(defn of-calls
  "A checker whose result is (f test calls), with the calls of jepsen.paxosd.history."
  [f]
  (reify checker/Checker
    (check [_ test history _] (f test (history/calls history)))))

(def timeline
  "A checker that writes timeline.html. Jepsen does not escape the values, which may hold a server's
  text, so this checker does."
  (reify checker/Checker
    (check [_ test ops opts]
      (checker/check (timeline/html) test (h/map #(update % :value (comp words/markup str)) ops) opts))))

(defn- min-successes
  "How many operations must succeed. The default is a fifth of the operations that --rate asks for, but
  at most 10 a second, because a high rate may be more than the machine can do. Faults overlap, so that
  number is divided by the number of kinds of fault."
  [{:keys [rate time-limit] :as opts} workload faults]
  (or (:min-successes opts)
      (max 1 (long (/ (* time-limit (min 10 (/ rate 5)) (:success-share workload 1))
                      (max 1 (count (:measures faults))))))))

(defn- node-logs
  "The lines of each node's log, or nil for a node whose log is missing. A cluster of --urls has no logs."
  [test]
  (into {} (for [node (when-not (:urls test) (:nodes test))
                 :let [file (store/path test node db/log-name)]]
             [node (when (.exists file) (str/split-lines (slurp file)))])))

(defn- check-logs [test calls]
  (let [logs (node-logs test)]
    (assoc (run/logs logs (:foreign? test) calls) :files (map #(str % "/" db/log-name) (sort (keys logs))))))

(defn- as-recorded
  "Gives a checker the history as Jepsen recorded it, in place of the workload's :whole-history."
  [inner]
  (reify checker/Checker
    (check [_ test _ opts] (checker/check inner test (:history test) opts))))

(defn checker
  "Takes the options, the workload, and the package of jepsen.paxosd.nemesis."
  [opts workload faults]
  (let [accesses #(mapcat (:accesses workload) (remove history/nemesis? %))
        all      (checker/compose
                  {:workload     (:checker workload)
                   :perf         (if (local/installed? "gnuplot")
                                   (as-recorded (checker/perf {:nemeses (:perf faults)}))
                                   (of-calls (constantly {:valid? true, :no-plots "gnuplot is not installed"})))
                   :final-reads  (of-calls #(lists/final-reads (:nodes %1) (accesses %2)))
                   :availability (of-calls #(run/availability (:nodes %1) (:stall-time opts) %2))
                   :stats        (of-calls #(run/stats %2))
                   :successes    (of-calls #(run/successes (min-successes opts workload faults) %2))
                   :recovery     (of-calls #(run/recovery (:nodes %1) %2))
                   :contract     (as-recorded (of-calls #(run/contract (concat %2 (history/probes (:probes %1))))))
                   :faults       (of-calls #(run/faults faults %2))
                   :logs         (of-calls check-logs)})]
    (reify checker/Checker
      (check [_ test history check-opts]
        (let [history (if-let [whole (:whole-history workload)] (whole test history) history)]
          (-> (console/check-with-progress test (quot (count (remove history/nemesis? history)) 2)
                                           #(checker/check all % history check-opts))
              (verdict/judge (:safety-only opts))))))))
