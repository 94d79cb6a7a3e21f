(ns jepsen.paxosd.damage-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.damage :as damage]))

(defn- targets [files log-allowed?]
  (set (repeatedly 200 #(damage/target files log-allowed?))))

(deftest only-files-that-a-node-reads-back-are-targets
  (let [files ["LOCK" "wal/paxos.wal" "wal/paxos.wal.tmp" "state/000004.sst" "state/staging/1.sst" "spool/1"]]
    (is (= #{"wal/paxos.wal" "state/000004.sst"} (targets files true)))
    (is (= #{"state/000004.sst"} (targets files false)))
    (is (= #{nil} (targets ["wal/paxos.wal"] false)))))

(deftest the-output-of-cmp-gives-offsets-and-values
  (is (= [{:offset 0, :value 80} {:offset 4095, :value 255}]
         (damage/differing-bytes "   1 120   0\n4096 377   0")))
  (is (empty? (damage/differing-bytes ""))))
