(ns jepsen.paxosd.check.availability-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.check.availability :as availability]
            [jepsen.paxosd.script :refer [call fault heal nodes split]]))

(defn- check
  "Thirty seconds of writes to node e, answered at the times that served? takes."
  [served? & faults]
  (availability/check nodes 4 (concat faults
                                      (for [time (range 0.1 30 0.25)]
                                        (call time (+ time 0.01)
                                              {:node "e", :kind :write, :type (if (served? time) :ok :fail)})))))

(def minority #{"a" "b"})

(deftest a-quorum-that-serves-passes
  (is (true? (:valid? (check any? (split 2 minority) (heal 20)))))
  (is (true? (:valid? (check #(not (< 2 % 6)) (split 2 minority) (heal 20)))) "a short stall"))

(deftest a-quorum-that-stops-fails-and-is-named
  (is (= {:valid? false
          :why    (str "No write got through in 7.0 s with a quorum up and connected. "
                       "At 3.0 s that was c, d and e, under partition a b | c d e.")}
         (select-keys (check #(not (< 2.5 % 10)) (split 2 minority) (heal 10)) [:valid? :why]))))

(deftest short-faults-add-up-whatever-happens-between-them
  (let [faults (mapcat #(vector (split % minority) (heal (+ % 3))) [5 10 15])]
    (is (false? (:valid? (apply check #(< 3 (mod % 5)) faults))))))

(deftest a-stall-with-no-fault-fails
  (is (false? (:valid? (check #(not (< 10 % 20)))))))

(deftest nothing-is-owed-without-a-quorum
  (is (true? (:valid? (check #(not (< 5 % 25))
                             (split 2 minority) (fault 5 :kill {"c" :killed}) (fault 25 :start {}))))))

(deftest faults-under-which-nothing-was-written-give-no-verdict
  (is (= :unknown (:valid? (check #(not (< 5 % 25))
                                  (fault 5 :kill (zipmap nodes (repeat :killed))) (fault 25 :start {}))))))

(deftest a-quorum-that-was-not-asked-has-not-stalled
  (let [write (fn [time node type] (call time (+ time 0.01) {:node node, :kind :write, :type type}))
        check #(availability/check nodes 4 [(split 0 minority) (write 2 "e" :ok) (write 5 % :fail)
                                            (write 9 "e" :ok) (write 10 "e" :ok)])]
    (is (true? (:valid? (check "a"))))
    (is (false? (:valid? (check "e"))))))
