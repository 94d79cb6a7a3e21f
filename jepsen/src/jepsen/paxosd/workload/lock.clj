(ns jepsen.paxosd.workload.lock
  "Clients contend for a lock. Knossos checks mutual exclusion, the order of the
  fencing tokens, and that every refusal had its cause."
  (:require [jepsen.generator :as gen]
            [jepsen.paxosd.model.lock :as model]
            [jepsen.paxosd.workload.keyed :as keyed]))

(defn lock-name [k] (str "lock-" k))

(defn- op->request [k f value]
  (if (= :read f)
    {:kind :read, :path (str "/locks/" (lock-name k))}
    {:kind :write, :method "POST", :path (str "/locks/" (lock-name k) "/" (name f)), :body value}))

(defn- reply->value [f value {:keys [status body]}]
  (if (= :read f)
    {:by (:by body), :token (:token body)}
    (merge value {:done? (= 200 status)} (select-keys body [:by :token]))))

(defn- ops
  "Each thread is an owner. It locks and unlocks by turns, whatever the answers
  were, so strangers try to unlock too. Reads, renewals and repeated requests for
  the lock come in between."
  [concurrency _]
  (->> (gen/mix [(gen/each-thread (cycle [{:f :lock} {:f :unlock}]))
                 (gen/each-thread (cycle [{:f :lock} {:f :renew} {:f :read} {:f :unlock}]))])
       (gen/map (fn [{:keys [f process] :as op}]
                  (cond-> op
                    (not= :read f) (assoc :value {:owner (str "c" (mod process concurrency))}))))))

(def locks
  "What the workloads on locks have in common, for jepsen.paxosd.workload.keyed."
  {:noun         "lock"
   :labels       model/labels
   :accesses     (fn [call] [(assoc call :key (first (:value call)))])
   :op->request  op->request
   :reply->value reply->value})

(def success-share
  "Of several clients that want a lock, most are rightly refused."
  1/5)

(defn workload [opts]
  (-> (keyed/workload opts (assoc locks :step model/step, :initial model/initial
                                  :ops (partial ops (:concurrency opts))))
      (assoc :success-share success-share)))
