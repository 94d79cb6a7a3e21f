(ns jepsen.paxosd.checker.verdict-test
  (:require [clojure.string :as str]
            [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.checker.verdict :as verdict]))

(def passed
  {:workload    {:valid? true}
   :successes   {:valid? true, :count 700, :enough-for-safety 20}
   :stats       {:valid? true}
   :final-reads {:valid? true, :unread 0}})

(defn- failed [& {:as fields}] (merge {:valid? false, :why "Because."} fields))

(defn- verdicts
  "Safety, liveness, the run, and the run with --safety-only."
  [changes]
  (let [results (merge-with merge passed changes)
        valid?  (some (set (map :valid? (vals results))) [:unknown true])
        results (assoc results :valid? (and (not-any? (comp false? :valid?) (vals results)) valid?))
        judged  (verdict/judge results false)]
    [(:valid? (:safety judged)) (:valid? (:liveness judged)) (:valid? judged) (:valid? (verdict/judge results true))]))

(deftest safety-and-liveness-each-get-a-verdict
  (are [expected changes] (= expected (verdicts changes))
    [true true true true]    {}
    [false true false false] {:workload (failed)}
    [false true false false] {:workload {:valid? false, :inner (failed)}}
    [false true false false] {:final-reads (failed)}
    [false true false false] {:contract (failed)}
    [false true false false] {:logs (failed)}
    [true false false true]  {:logs (failed :concerns :liveness)}
    [true false false true]  {:availability (failed), :recovery (failed), :successes (failed :count 20)}
    [true false false true]  {:final-reads (failed :concerns :liveness)}
    [false false false false] {:workload (failed), :successes (failed :count 0)}))

(deftest safety-alone-passes-no-run-that-proved-nothing
  (are [expected changes] (= expected (verdicts changes))
    [:unknown false false :unknown]       {:successes (failed :count 19)}
    [:unknown false false :unknown]       {:stats (failed)}
    [:unknown false false :unknown]       {:final-reads (failed :concerns :liveness, :unread 1)}
    [:unknown true :unknown :unknown]     {:workload (failed :valid? :unknown)}
    [:unknown :unknown :unknown :unknown] {:faults (failed :valid? :unknown)}
    [:unknown :unknown :unknown :unknown] {:availability {:valid? :unknown, :error "Oops"}}
    [:unknown :unknown false :unknown]    {:workload {:valid? false}}
    [:unknown :unknown false :unknown]    {:contract (failed :concerns :run)}))

(deftest only-a-pass-exits-with-zero
  (are [status results] (= status (verdict/exit-status results))
    0 {:valid? true}
    1 {:valid? false}
    2 {:valid? :unknown}
    2 nil))

;;; The summary

(def summed-up
  {:valid?      true
   :stats       {:valid? true, :by-kind {:lock {:ok 1000, :refused 3}, :read {:ok 200, :fail 4}}}
   :final-reads {:valid? true, :count 5, :unread 0}
   :successes   {:valid? true, :count 900, :enough-for-safety 20}
   :faults      {:valid? true, :packets-cut 7}
   :recovery    {:valid? true, :nodes {"a" {:conflicts 2}, "b" {:conflicts 4}}}})

(defn- lines [results]
  (map #(str/replace % #" +" " ")
       (verdict/summary (verdict/judge results (:safety-only? results)) "store/x"
                        #{"history.txt" "linear.svg" "a/out.log" "b/out.log"})))

(deftest a-pass-gives-the-counts-and-the-files-that-exist
  (is (= ["Operations 1,200 succeeded, 3 were refused, 4 failed and 0 have an unknown outcome; then 5 final reads"
          "Faults 7 packets cut"
          "Conflicts 6 ballots or slots lost to another proposer, since each node last started"
          "Safety Holds: the history is legal."
          "Liveness Holds."
          "Open store/x/history.txt"
          "Everything looks good!"]
         (lines summed-up))))

(deftest a-failure-gives-every-reason-and-its-evidence-first
  (is (= [":logs The check itself failed: Oops"
          "Conflicts 6 ballots or slots lost to another proposer, since each node last started"
          "Safety Violated." ":workload Lost." " This reply." "Liveness No verdict."
          "Open store/x/linear.svg" " store/x/history.txt" "Analysis invalid!"]
         (drop 2 (lines (assoc summed-up :valid? false
                               :logs     {:valid? :unknown, :error {:cause "Oops"}}
                               :workload {:valid? false
                                          :inner  {:valid? false, :why "Lost.", :details ["This reply."], :see ["linear.svg"]}}))))))

(deftest a-slow-server-is-told-that-it-was-safe-what-it-answered-and-where-its-logs-are
  (let [slow (-> (assoc summed-up :valid? false, :recovery {:valid? false, :why "Stuck."}
                        :logs {:valid? true, :files ["a/out.log" "b/out.log"]
                               :traces {:count 2, :nodes ["b"], :line "KeyError: \u001b[2J"}})
                 (assoc-in [:stats :errors] [{:count 4, :nodes ["a" "b"], :words "status 503: no leader"}]))]
    (is (= ["Errors 4 on a b: status 503: no leader" "Faults 7 packets cut"
            "Safety Holds: the history is legal." "Liveness Violated." ":recovery Stuck."
            "Logs store/x/a/out.log, and beside it b/out.log" " 2 stack traces on b, such as: KeyError: \\u001b[2J"
            "Open store/x/history.txt" "Analysis invalid!"]
           (rest (lines slow))))
    (is (= ["Liveness Violated. With --safety-only that does not count." "Everything looks good!"]
           ((juxt #(nth % 4) last) (lines (assoc slow :safety-only? true)))))))

(deftest no-verdict-does-not-read-as-a-pass
  (is (= "No verdict: this is not a pass." (last (lines (assoc summed-up :valid? :unknown))))))
