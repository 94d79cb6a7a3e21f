(ns jepsen.paxosd.workload.unkeyed
  "The append workload as curl would run it: no idempotency key, and so no retry. A
  node's own retries must not apply a value twice, and `rejected` must be true."
  (:require [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]))

(defn workload [opts]
  (keyed/workload opts (-> (assoc append/lists :ops (partial append/ops opts))
                           (update :op->request (partial comp #(assoc % :once? true))))))
