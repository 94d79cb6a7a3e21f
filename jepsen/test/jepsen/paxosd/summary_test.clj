(ns jepsen.paxosd.summary-test
  (:require [clojure.string :as str]
            [clojure.test :refer [deftest is]]
            [jepsen.paxosd.summary :as summary]))

(def passed
  {:valid?      true
   :stats       {:valid? true, :by-kind {:lock {:ok 1000, :refused 3}, :read {:ok 200, :fail 4}}}
   :final-reads {:valid? true, :count 5}
   :faults      {:valid? true, :packets-cut 7}
   :recovery    {:valid? true, :nodes {"a" {:conflicts 2}, "b" {:conflicts 4}}}})

(defn- lines [results]
  (map #(str/replace % #" +" " ") (summary/lines results "store/x" #{"history.txt" "linear.svg"})))

(deftest a-pass-gives-the-counts-and-the-files-that-exist
  (is (= ["Operations 1,200 succeeded, 3 were refused, 4 failed and 0 have an unknown outcome; then 5 final reads"
          "Faults 7 packets cut"
          "Conflicts 6 ballots or slots lost to another proposer, since each node last started"
          "Open store/x/history.txt"
          "Everything looks good!"]
         (lines passed))))

(deftest a-failure-gives-every-reason-and-its-evidence-first
  (is (= [":workload Lost." ":logs The check itself failed: Oops" "Open store/x/linear.svg" " store/x/history.txt"
          "Analysis invalid!"]
         (drop 3 (lines (assoc passed :valid? false
                               :logs     {:valid? :unknown, :error "Oops\n at a line"}
                               :workload {:valid? false, :inner {:valid? false, :why "Lost.", :see ["linear.svg"]}}))))))

(deftest no-verdict-does-not-read-as-a-pass
  (is (= "No verdict: this is not a pass." (last (lines (assoc passed :valid? :unknown))))))
