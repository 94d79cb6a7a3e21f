(ns jepsen.paxosd.nemesis
  "The faults. Each package is as in jepsen.nemesis.combined, with :measures for
  jepsen.paxosd.verdict/faults. Its :mild is the start and the stop of a fault that
  leaves a quorum.

  Never call combined/nemesis-package here. It always sets up the clock nemesis,
  which resets the clock that containers share with their host."
  (:require [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.nemesis.combined :as combined]
            [jepsen.paxosd.nemesis.membership :as membership]
            [jepsen.paxosd.nemesis.recovery :as recovery]
            [jepsen.paxosd.net :as net]))

(def ^:private shapes
  {:partition-halves :majority
   :partition-ring   :majorities-ring
   :partition-bridge :bridge
   :partition-one    :one
   :partition-leader :primaries})

(def ^:private partitions
  #{:partition-halves :partition-ring :partition-bridge :partition-one})

(def names
  "What --nemesis accepts, and the faults that each name stands for."
  (let [others #{:kill :pause :packet :member :wipe}]
    (into {:none #{}, :partition partitions, :all (into partitions others)}
          (for [fault (concat (keys shapes) others)]
            [fault #{fault}]))))

(def paxosd-only
  "The faults that need paxosd's own routes."
  #{:partition-leader :member :wipe})

(def ^:private loss-shares [0.05 0.2 0.5])

(defn- dropped-by [f]
  (fn [op] (when (= f (:f op)) (:dropped-packets (:value op)))))

(defn- partitioner
  "Jepsen's partition nemesis, plus bridges and a count of what was dropped."
  [inner]
  (reify
    nemesis/Reflection
    (fs [_] (nemesis/fs inner))

    nemesis/Nemesis
    (setup! [_ test] (partitioner (nemesis/setup! inner test)))

    (invoke! [_ test {:keys [f value] :as op}]
      (cond (= :stop-partition f) (assoc op :value {:dropped-packets (net/heal! test :partition)})
            (= :bridge value)     (->> (nemesis/bridge (shuffle (:nodes test)))
                                       (assoc op :value)
                                       (nemesis/invoke! inner test))
            :else                 (nemesis/invoke! inner test op)))

    (teardown! [_ test] (nemesis/teardown! inner test))))

(defn- partition-package [{:keys [faults] :as opts}]
  (when-let [targets (not-empty (vec (keep shapes faults)))]
    (-> (combined/partition-package (assoc opts :faults #{:partition}, :partition {:targets targets}))
        (update :nemesis partitioner)
        (assoc :measures {:packets-cut (dropped-by :stop-partition)}
               ;; A ring has no majority whose nodes all hear each other.
               :mild     (when-let [shape (first (remove #{:majorities-ring} targets))]
                           [{:type :info, :f :start-partition, :value shape}
                            {:type :info, :f :stop-partition}])))))

(def ^:private packet-nemesis
  (reify
    nemesis/Reflection
    (fs [_] #{:start-packet :stop-packet})

    nemesis/Nemesis
    (setup! [this _] this)

    (invoke! [_ test {:keys [f value] :as op}]
      (case f
        :start-packet (do (net/lose-packets! test (:nodes value) (:share value)) op)
        :stop-packet  (assoc op :value {:dropped-packets (net/heal! test :loss)})))

    (teardown! [_ _])))

(defn- packet-package [{:keys [faults interval db]}]
  (when (:packet faults)
    (let [start (fn [targets test _]
                  {:type  :info
                   :f     :start-packet
                   :value {:nodes (vec (combined/db-nodes test db targets)), :share (rand-nth loss-shares)}})
          stop  {:type :info, :f :stop-packet}]
      {:nemesis         packet-nemesis
       :generator       (gen/stagger interval (gen/flip-flop (fn [test context] (start nil test context)) (gen/repeat stop)))
       :final-generator stop
       :mild            [(gen/once (fn [test context] (start :one test context))) stop]
       :measures        {:packets-lost (dropped-by :stop-packet)}
       :perf            #{{:name "packet loss", :start #{:start-packet}, :stop #{:stop-packet}
                           :color "#D1E8A0"}}})))

(defn- nodes-left [state]
  (fn [{:keys [value]}] (when (map? value) (count (filter #{state} (vals value))))))

(defn- process-package
  "Jepsen's db package. Given both faults it picks between them at random, and a
  short run might see only one, so each has a generator of its own."
  [{:keys [faults mode] :as opts}]
  (when-let [faults (not-empty (filterv faults [:kill :pause]))]
    (let [victims {:targets (cond-> [:one :one :minority :majority :all]
                              (not= :leaderless mode) (conj :primaries))}
          package #(combined/db-package (assoc opts :faults (set %), :kill victims, :pause victims))]
      (assoc (package faults)
             :generator (apply gen/any (map #(:generator (package [%])) faults))
             :mild      (for [[f value] ({:kill  [[:kill :one] [:start :all]]
                                          :pause [[:pause :one] [:resume :all]]} (first faults))]
                          {:type :info, :f f, :value value})
             :measures  (into {} (map {:kill  [:nodes-killed (nodes-left :killed)]
                                       :pause [:nodes-paused (nodes-left :paused)]})
                              faults)))))

(defn package
  "All of the :faults in one package. Also takes :server, :db, :mode, and two times in seconds:
  the :interval, and how long to :hold the first fault. That one is mild and comes
  alone, so that every run shows whether a quorum goes on serving.

  The final generator heals in the order below, so that membership is restored on a
  whole network and recovery is timed last."
  [opts]
  (let [packages     (remove nil? [(partition-package opts)
                                   (packet-package opts)
                                   (process-package opts)
                                   (membership/package opts)
                                   (recovery/package opts)])
        [start stop] (some :mild packages)]
    (-> (combined/compose-packages packages)
        (update :generator #(vector (when start [start (gen/sleep (:hold opts)) stop])
                                    (keep :opening packages)
                                    %))
        (assoc :measures (into {} (map :measures) packages)))))
