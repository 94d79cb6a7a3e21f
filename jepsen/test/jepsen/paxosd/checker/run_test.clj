(ns jepsen.paxosd.checker.run-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.script :refer [call fault heal nodes split]]))

(deftest only-work-that-was-granted-after-the-first-fault-is-a-success
  (let [calls [(call 0 1 {}) (split 2 #{"a"}) (call 3 4 {}) (call 3 4 {}) (call 3 4 {:type :fail})
               (call 3 4 {:type :info}) (call 3 4 {:refused? true}) (call 5 6 {:final? true})
               (call 5 6 {:probe? true})]]
    (is (true? (:valid? (run/successes 2 calls))))
    (is (false? (:valid? (run/successes 3 calls))))))

(deftest every-kind-of-operation-must-succeed
  (are [valid? ops] (= valid? (:valid? (run/stats (map #(call 0 1 %) ops))))
    true     [{:f :txn, :kind :read} {:f :txn, :kind :write} {:f :txn, :kind :write, :type :fail}]
    false    [{:f :txn, :kind :read} {:f :txn, :kind :write, :type :fail}]
    false    [{:f :append} {:f :read, :type :fail} {:f :read, :final? true}]
    false    []
    :unknown [{:f :lock} {:f :renew, :refused? true}]))

(deftest some-repeated-request-must-be-answered
  (let [ignored (repeat 20 {:repeat :unanswered})]
    (is (false? (:valid? (run/contract ignored))))
    (is (true? (:valid? (run/contract (cons {:repeat :answered} ignored)))))))

(deftest every-node-must-recover
  (are [valid? value] (= valid? (:valid? (run/recovery ["a" "b"] [{:f :await-recovery, :value value}])))
    true  {"a" {:recovered-ms 0}, "b" {:recovered-ms 9}}
    false {"a" {:recovered-ms 0}, "b" {:stuck {:read 503}}}
    false {"a" {:recovered-ms 0}}
    false nil))

(deftest violations-and-exceptions-fail
  (are [valid? op] (= valid? (:valid? (run/contract [(assoc op :f :append)])))
    true  {:type :info, :error "IOException"}
    false {:type :ok, :violation {}}
    false {:type :info, :exception {}}))

(deftest an-exception-of-the-suite-is-not-held-against-the-server
  (is (= :run (:concerns (run/contract [{:f :append, :process 0, :exception {}}]))))
  (is (nil? (:concerns (run/contract [{:f :append, :process 0, :exception {}} {:f :append, :process 1, :violation {}}])))))

(deftest crashes-and-differing-replicas-in-a-log-fail
  (are [valid? lines] (= valid? (:valid? (run/logs {"a" [], "b" lines} false [])))
    true  ["level=INFO msg=ready" "level=ERROR msg=\"peer unreachable\""]
    false ["level=INFO msg=ready" "panic: two values chosen"]
    false ["fatal error: concurrent map writes"]
    false ["level=WARN msg=\"http: panic serving a client\""]
    false ["level=ERROR msg=\"replicas differ\" slot=7"]
    false ["{\"level\":\"ERROR\",\"msg\":\"replicas differ\"}"]
    false [run/exited-line]
    false nil))

(deftest the-crash-of-another-server-concerns-only-its-liveness
  (are [concerns foreign? lines] (= concerns (:concerns (run/logs {"a" lines} foreign? [])))
    :liveness true  [run/exited-line]
    nil       false [run/exited-line]
    nil       true  [run/exited-line "ERROR replicas differ"]))

(deftest stack-traces-are-pointed-out-but-fail-no-run
  (let [python ["Traceback (most recent call last):" "  File \"paxos.py\", line 3" "KeyError: 5"]]
    (is (= {:valid? true, :traces {:count 3, :nodes ["a" "b"], :line "KeyError: 5"}}
           (select-keys (run/logs {"a" (concat python python), "b" ["thread 'main' panicked at x"], "c" ["up"]} true [])
                        [:valid? :traces])))))

(deftest errors-that-differ-only-in-a-number-are-counted-together
  (is (= [{:count 2, :words "status 503: ballot 7 lost", :nodes ["a" "b"]}
          {:count 1, :words "status 504: ballot 7 lost", :nodes ["a"]}]
         (:errors (run/stats (for [[node error] [["a" [504 "ballot 7 lost"]] ["a" [503 "ballot 7 lost"]]
                                                 ["b" [503 "ballot 12 lost"]]]]
                               {:f :append, :type :info, :node node, :error error}))))))

(deftest only-a-node-whose-files-were-damaged-may-have-forgotten
  (let [logs {"a" [], "b" ["WARN not ready reason=\"in doubt: a remembers its vote in slot 7, which its log lacks\""]}]
    (are [valid? events] (= valid? (:valid? (run/logs logs false [{:f :churn, :value events}])))
      true  [["b" :truncated]]
      false [["a" :truncated]]
      false [["b" :wiped] ["b" :missed]]
      false [])))

(deftest a-fault-that-did-nothing-is-no-pass
  (let [check #(run/faults {:measures {:cut :cut, :lost :lost}, :tallies {:seen :seen}}
                           (map (partial merge {:process :nemesis}) %))]
    (is (= {:valid? true, :cut 5, :lost 1, :seen 0} (check [{:cut 2} {:lost 1} {:cut 3}])))
    (is (= :unknown (:valid? (check [{:cut 2} {:lost 0}]))))
    (is (= :unknown (:valid? (check []))))))

(deftest a-run-that-never-met-its-subject-has-no-verdict
  (is (true? (:valid? (run/coverage {:false-tokens 1}))))
  (is (= {:valid? :unknown, :why "The run had no false lengths."}
         (select-keys (run/coverage {:false-tokens 1, :false-lengths 0}) [:valid? :why]))))

;;; Availability

(defn- availability
  "Thirty seconds of writes to node e, answered at the times that served? takes."
  [served? & faults]
  (run/availability nodes 4 (concat faults
                                    (for [time (range 0.1 30 0.25)]
                                      (call time (+ time 0.01)
                                            {:node "e", :kind :write, :type (if (served? time) :ok :fail)})))))

(def minority #{"a" "b"})

(deftest a-quorum-that-serves-passes
  (is (true? (:valid? (availability any? (split 2 minority) (heal 20)))))
  (is (true? (:valid? (availability #(not (< 2 % 6)) (split 2 minority) (heal 20)))) "a short stall"))

(deftest a-quorum-that-stops-fails-and-is-named
  (is (= {:valid? false
          :why    (str "No write got through in 7.0 s with a quorum up and connected. "
                       "At 3.0 s that was c, d and e, under partition a b | c d e.")}
         (select-keys (availability #(not (< 2.5 % 10)) (split 2 minority) (heal 10)) [:valid? :why]))))

(deftest short-faults-add-up-whatever-happens-between-them
  (let [faults (mapcat #(vector (split % minority) (heal (+ % 3))) [5 10 15])]
    (is (false? (:valid? (apply availability #(< 3 (mod % 5)) faults))))))

(deftest a-stall-with-no-fault-fails
  (is (false? (:valid? (availability #(not (< 10 % 20)))))))

(deftest nothing-is-owed-without-a-quorum
  (is (true? (:valid? (availability #(not (< 5 % 25))
                                    (split 2 minority) (fault 5 :kill {"c" :killed}) (fault 25 :start {}))))))

(deftest faults-under-which-nothing-was-written-give-no-verdict
  (is (= :unknown (:valid? (availability #(not (< 5 % 25))
                                         (fault 5 :kill (zipmap nodes (repeat :killed))) (fault 25 :start {}))))))

(deftest a-quorum-that-was-not-asked-has-not-stalled
  (let [write (fn [time node type] (call time (+ time 0.01) {:node node, :kind :write, :type type}))
        check #(run/availability nodes 4 [(split 0 minority) (write 2 "e" :ok) (write 5 % :fail)
                                          (write 9 "e" :ok) (write 10 "e" :ok)])]
    (is (true? (:valid? (check "a"))))
    (is (false? (:valid? (check "e"))))))
