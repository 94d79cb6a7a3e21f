(ns jepsen.paxosd.workload.lease
  "Clients contend for a lock with a short lease, and never unlock. Knossos checks
  what it does for plain locks, and that each lease ends neither early nor late."
  (:require [jepsen.checker :as checker]
            [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.model.lease :as model]
            [jepsen.paxosd.workload.keyed :as keyed]
            [jepsen.paxosd.workload.lock :as lock]))

(defn- with-ttl [{:keys [body] :as request}]
  (cond-> request
    body (assoc-in [:body :ttl] (str model/ttl-ms "ms"))))

(defn- ops
  "Owners are fewer than clients, so that a holder often gets to renew in time."
  [_]
  (fn []
    (let [f (rand-nth [:lock :lock :renew :read])]
      (cond-> {:f f}
        (not= :read f) (assoc :value {:owner (rand-nth ["a" "b" "c" "d" "e" "f"])})))))

(def ^:private some-lease-ended
  (reify checker/Checker
    (check [_ _ history _]
      (let [n (model/expiries (calls/calls history))]
        (if (pos? n)
          {:valid? true, :count n}
          {:valid? :unknown, :why "No lease was seen to end. Lower --rate or raise --ops-per-key."})))))

(defn workload [opts]
  (-> (keyed/workload opts (-> lock/locks
                               (assoc :step model/step, :initial model/initial, :prepare model/timed, :ops ops)
                               (update :op->request (partial comp with-ttl))))
      (update :checker #(checker/compose {:linear %, :expiries some-lease-ended}))
      (assoc :success-share lock/success-share, :timed? true)))
