(ns jepsen.paxosd.nemesis.links
  "Makes the links of some nodes lossy or slow."
  (:require [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.nemesis.combined :as combined]
            [jepsen.paxosd.net :as net]))

(def ^:private loss-shares [0.05 0.2 0.5])

(defn packets-of
  "Measures a fault by the packets that its stop, f, reports."
  [f]
  (fn [op] (when (= f (:f op)) (:packets (:value op)))))

(defn- package
  "(impair! test nodes amount) starts the fault with one of the :amounts, which
  operations show under the :unit."
  [{:keys [db interval]} {:keys [start stop chain impair! unit amounts measure perf]}]
  (let [starts (fn [targets]
                 (fn [test _]
                   {:type  :info
                    :f     start
                    :value {:nodes (vec (combined/db-nodes test db targets)), unit (rand-nth amounts)}}))
        heal   {:type :info, :f stop}]
    {:nemesis         (reify
                        nemesis/Reflection
                        (fs [_] #{start stop})

                        nemesis/Nemesis
                        (setup! [this _] this)

                        (invoke! [_ test {:keys [f value] :as op}]
                          (if (= start f)
                            (do (impair! test (:nodes value) (unit value)) op)
                            (assoc op :value {:packets (net/heal! test chain)})))

                        (teardown! [_ _]))
     :generator       (gen/stagger interval (gen/flip-flop (starts nil) (gen/repeat heal)))
     :final-generator heal
     :mild            [[(gen/once (starts :one)) heal]]
     :measures        {measure (packets-of stop)}
     :perf            #{(assoc perf :start #{start}, :stop #{stop})}}))

(defn loss-package [opts]
  (when (:packet (:faults opts))
    (package opts {:start :start-packet, :stop :stop-packet, :chain :loss, :impair! net/lose-packets!
                   :unit  :share, :amounts loss-shares, :measure :packets-lost
                   :perf  {:name "packet loss", :color "#D1E8A0"}})))

(defn delay-package [opts]
  (when (:slow (:faults opts))
    (package opts {:start :start-slow, :stop :stop-slow, :chain :delay, :impair! net/delay-packets!
                   :unit  :ms, :amounts (vec (keys net/queues)), :measure :packets-delayed
                   :perf  {:name "slow links", :color "#A0E8E0"}})))
