(ns jepsen.paxosd.bursts
  "Paces the clients. Requests that are spread evenly are each over before the next
  begins, so proposers hardly ever compete. These come in bursts, at the same mean rate."
  (:require [jepsen.generator :as gen]
            [jepsen.paxosd.calls :as calls]))

(defn- gap
  "The nanoseconds after an operation: none, unless it ends its burst."
  [rate size]
  (if (< (rand size) 1)
    (calls/nanos (rand (/ (* 2 size) rate)))
    0))

(defrecord Bursts [rate size due inner]
  gen/Generator
  (op [this test context]
    (when-let [[op inner] (gen/op inner test context)]
      (if (= :pending op)
        [op (assoc this :inner inner)]
        (let [time (max due (:time op))]
          [(assoc op :time time) (assoc this :inner inner, :due (+ time (gap rate size)))]))))

  (update [this test context event]
    (assoc this :inner (gen/update inner test context event))))

(defn paced
  "About `rate` operations a second, in bursts whose mean size is `size`."
  [rate size generator]
  (->Bursts rate size 0 generator))
