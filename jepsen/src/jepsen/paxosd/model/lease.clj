(ns jepsen.paxosd.model.lease
  "What one lock with a lease may answer: the same as a plain lock, but it frees
  itself, neither early nor late. Plain Clojure, so that it is tested without Jepsen.

  Each :value also has the times, in milliseconds, at which its request was :sent and,
  if it was, :answered. A lease starts somewhere between the two."
  (:require [jepsen.paxosd.model.lock :as lock]))

(def ttl-ms 250)

(def skew-ms
  "How far the nodes' clocks may be from each other."
  50)

(def initial
  "The holder's lease ends between :earliest and :latest."
  (assoc lock/initial :earliest nil, :latest nil))

(defn- leased [state {:keys [f], {:keys [done? sent answered]} :value}]
  (if (and (#{:lock :renew} f) (not (false? done?)))
    (assoc state :earliest (+ sent ttl-ms), :latest (+ (or answered ##Inf) ttl-ms))
    state))

(defn step
  "Returns {:state the-lock-after-op}, or {:illegal why}. If op is legal both before
  and after the lease's end, the lease is kept: it can still end at the next step."
  [{:keys [holder earliest latest] :as state} {{:keys [sent answered]} :value :as op}]
  (let [running (lock/step state op)
        ended   (lock/step (assoc state :holder nil, :token nil, :earliest nil, :latest nil) op)
        late?   (and holder (< (+ latest skew-ms) sent))
        early?  (and holder answered (< answered (- earliest skew-ms)))
        result  (cond (and (:state running) (not late?)) running
                      (and (:state ended) (not early?))  ended
                      (:state running) {:illegal (str "the lease of " holder " should have ended")}
                      (:state ended)   {:illegal (str "the lease of " holder " ended early")}
                      :else            running)]
    (cond-> result
      (:state result) (update :state leased op))))

(defn timed
  "Puts the times of a history's operations into their values."
  [history]
  (let [sent (volatile! {})]
    (mapv (fn [{:keys [type process time] :as op}]
            (let [ms (quot time 1000000)]
              (when (= :invoke type)
                (vswap! sent assoc process ms))
              (cond-> (assoc-in op [:value :sent] (@sent process))
                (= :ok type) (assoc-in [:value :answered] ms))))
          history)))

(defn expiries
  "How many leases were seen to end. Nothing unlocks, so each grant of a lock after
  its first is one."
  [calls]
  (->> calls
       (filter #(and (= :lock (:f %)) (:done? (second (:value %)))))
       (map (comp first :value))
       frequencies
       vals
       (transduce (map dec) +)))
