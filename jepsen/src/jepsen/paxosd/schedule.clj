(ns jepsen.paxosd.schedule
  "How long clients and faults run. On slow hosts the opening faults can take the whole
  time limit, and the run would pass without the harsh ones. So those get at least half
  of it, even if that makes the run longer."
  (:require [jepsen.generator :as gen]
            [jepsen.paxosd.calls :as calls]))

(defrecord Limit [length opened start inner]
  gen/Generator
  (op [this test context]
    (when-let [[op inner] (gen/op inner test context)]
      (if (= :pending op)
        [op (assoc this :inner inner)]
        (let [start (or start (:time op))]
          (when (or (not (realized? opened))
                    (< (:time op) (max (+ start length) (+ @opened (quot length 2)))))
            [op (assoc this :inner inner, :start start)])))))

  (update [this test context event]
    (assoc this :inner (gen/update inner test context event))))

(defn under-faults
  "Runs clients for about `seconds`, beside a nemesis that does its opening and then the rest."
  [seconds clients opening faults]
  (let [opened (promise)
        note   (fn [_ context] (deliver opened (:time context)) nil)]
    (->Limit (calls/nanos seconds) opened nil
             (gen/nemesis [opening (gen/synchronize note) faults] clients))))
