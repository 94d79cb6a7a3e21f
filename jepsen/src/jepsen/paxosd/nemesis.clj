(ns jepsen.paxosd.nemesis
  "Causes the faults. Each kind of fault is a package as in jepsen.nemesis.combined, with these further
  keys:

    :mild      For each of its faults, a pair of operations that start and stop a case of
               that fault which leaves a quorum.
    :opening   Operations to run before the faults begin to overlap.
    :measures  For jepsen.paxosd.checker.run/faults: functions that count the fault's effect.
    :tallies   The same, for counts that may be zero.

  Never call combined/nemesis-package here. It always sets up Jepsen's clock nemesis, which resets the
  clock that containers share with their host."
  (:require [clojure.data.json :as json]
            [jepsen.control :as c]
            [jepsen.db]
            [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.nemesis.combined :as combined]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.nemesis.churn :as churn]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.node :as node :refer [as-root]]
            [jepsen.store :as store]
            [jepsen.util :as util]))

(defn- handling
  "A nemesis with nothing to set up or tear down. (invoke test op) completes each operation whose :f is in fs."
  [fs invoke]
  (reify
    nemesis/Reflection
    (fs [_] fs)

    nemesis/Nemesis
    (setup! [this _] this)
    (invoke! [_ test op] (invoke test op))
    (teardown! [_ _])))

;;; Lossy and slow links

(def ^:private loss-shares [0.05 0.2 0.5])

(defn- packets-of
  "A measure that counts the packets that operation f reports when it stops a fault."
  [f]
  (fn [op] (when (= f (:f op)) (:packets (:value op)))))

(defn- link-package
  "A fault on the links of some nodes. (impair! test nodes amount) starts the fault with one of the
  :amounts. :unit is the amount's key in an operation's value, and :chain names the fault for net/heal!."
  [{:keys [db interval]} {:keys [start stop chain impair! unit amounts measure perf]}]
  (let [starts (fn [targets]
                 (fn [test _]
                   {:type  :info
                    :f     start
                    :value {:nodes (vec (combined/db-nodes test db targets)), unit (rand-nth amounts)}}))
        heal   {:type :info, :f stop}]
    {:nemesis         (handling #{start stop}
                                (fn [test {:keys [f value] :as op}]
                                  (if (= start f)
                                    (do (impair! test (:nodes value) (unit value)) op)
                                    (assoc op :value {:packets (net/heal! test chain)}))))
     :generator       (gen/stagger interval (gen/flip-flop (starts nil) (gen/repeat heal)))
     :final-generator heal
     :mild            [[(gen/once (starts :one)) heal]]
     :measures        {measure (packets-of stop)}
     :perf            #{(assoc perf :start #{start}, :stop #{stop})}}))

(defn- loss-package [opts]
  (when (:packet (:faults opts))
    (link-package opts {:start :start-packet, :stop :stop-packet, :chain :loss, :impair! net/lose-packets!
                        :unit  :share, :amounts loss-shares, :measure :packets-lost
                        :perf  {:name "packet loss", :color "#D1E8A0"}})))

(defn- delay-package [opts]
  (when (:slow (:faults opts))
    (link-package opts {:start :start-slow, :stop :stop-slow, :chain :delay, :impair! net/delay-packets!
                        :unit  :ms, :amounts (vec (keys net/queues)), :measure :packets-delayed
                        :perf  {:name "slow links", :color "#A0E8E0"}})))

;;; Partitions

(def ^:private shapes
  {:partition-halves :majority
   :partition-ring   :majorities-ring
   :partition-bridge :bridge
   :partition-one    :one
   :partition-leader :primaries})

(defn- partitioner
  "Jepsen's partition nemesis, plus bridges and a count of what was dropped."
  [inner]
  (reify
    nemesis/Reflection
    (fs [_] (nemesis/fs inner))

    nemesis/Nemesis
    (setup! [_ test] (partitioner (nemesis/setup! inner test)))

    (invoke! [_ test {:keys [f value] :as op}]
      (cond (= :stop-partition f) (assoc op :value {:packets (net/heal! test :partition)})
            (= :bridge value)     (->> (nemesis/bridge (shuffle (:nodes test)))
                                       (assoc op :value)
                                       (nemesis/invoke! inner test))
            :else                 (nemesis/invoke! inner test op)))

    (teardown! [_ test] (nemesis/teardown! inner test))))

(defn- partition-package [{:keys [faults] :as opts}]
  (when-let [targets (not-empty (vec (keep shapes faults)))]
    (-> (combined/partition-package (assoc opts :faults #{:partition}, :partition {:targets targets}))
        (update :nemesis partitioner)
        (assoc :measures {:packets-cut (packets-of :stop-partition)}
               ;; A ring has no majority whose nodes all hear each other.
               :mild     (when-let [shape (first (remove #{:majorities-ring} targets))]
                           [[{:type :info, :f :start-partition, :value shape}
                             {:type :info, :f :stop-partition}]])))))

;;; Kills and pauses

(defn- nodes-reported
  "A measure that counts the nodes for which an operation reports this effect."
  [effect]
  (fn [{:keys [value]}] (when (map? value) (count (filter #{effect} (vals value))))))

(defn- process-package
  "Jepsen's db package, with a separate generator for :kill and for :pause. Jepsen's own generator picks
  between them at random, so a short run might get only one of the two."
  [{:keys [faults mode] :as opts}]
  (when-let [faults (not-empty (filterv faults [:kill :pause]))]
    (let [victims {:targets (cond-> [:one :one :minority :majority :all]
                              (not= :leaderless mode) (conj :primaries))}
          package #(combined/db-package (assoc opts :faults (set %), :kill victims, :pause victims))]
      (assoc (package faults)
             :generator (apply gen/any (map #(:generator (package [%])) faults))
             :mild      (for [fault faults]
                          [{:type :info, :f fault, :value :one}
                           {:type :info, :f ({:kill :start, :pause :resume} fault), :value :all}])
             :measures  (into {} (map {:kill  [:nodes-killed (nodes-reported :killed)]
                                       :pause [:nodes-paused (nodes-reported :paused)]})
                              faults)))))

;;; Power cuts

(def ^:private stall-ms
  "How long syncs hang before the power is cut. Without this stall, a server that answers just before it
  syncs would be caught only by a cut within that same millisecond."
  300)

(def ^:private power-targets [:one :minority :majority :all :all])

(defn- cut! [test nodes]
  (c/on-nodes test nodes (fn [test _] (node/stall-syncs! test)))
  (Thread/sleep (long stall-ms))
  (c/on-nodes test nodes
              (fn [test node]
                ;; A process that waits for a sync cannot die until the power cut fails that sync.
                (let [{:keys [effect result]} (db/kill-around! (:db test) test node #(node/cut-power! test))]
                  (assoc result :running? (= :killed effect))))))

(defn- power-nemesis []
  (let [off (atom nil)]
    (handling #{:cut-power :restore-power}
              (fn [{:keys [db] :as test} {:keys [f value] :as op}]
                (assoc op :value (case f
                                   :cut-power     (cut! test (reset! off (combined/db-nodes test db value)))
                                   :restore-power (c/on-nodes test (first (reset-vals! off nil))
                                                              (partial jepsen.db/start! db))))))))

(defn- sum-over-cut [amount]
  (fn [{:keys [f value]}]
    (when (and (= :cut-power f) (map? value))
      (reduce + (map amount (vals value))))))

(defn- power-package
  "Kills servers, and loses the writes that they had not synced. A cut counts if the server was running
  and had written to its data directory. The first cut after the mild one hits every node, because if
  only a few nodes lose a write, the others make up for it."
  [{:keys [faults interval]}]
  (when (:power faults)
    (let [cut     (fn [target] {:type :info, :f :cut-power, :value target})
          restore {:type :info, :f :restore-power}]
      {:nemesis         (power-nemesis)
       :generator       (gen/stagger interval (gen/flip-flop [(cut :all) #(cut (rand-nth power-targets))]
                                                             (gen/repeat restore)))
       :final-generator restore
       :mild            [[(cut :one) restore]]
       :measures        {:power-cuts (sum-over-cut #(if (and (:running? %) (pos? (:writes %))) 1 0))}
       :tallies         {:unsynced-writes-lost (sum-over-cut :lost)}
       :perf            #{{:name "power", :start #{:cut-power}, :stop #{:restore-power}, :color "#E9B87A"}}})))

;;; Wrong clocks

(def ^:private clock-file (layout/path "clock"))

(def ^:private skew-notice-ms
  "How long to wait for a node's metrics to show its new reading."
  500)

(defn- skew!
  "Takes the seconds to add to the clock of each of some nodes. Returns the nodes whose own metrics then
  show a wrong clock."
  [test seconds]
  (c/on-nodes test (keys seconds)
              (fn [test node]
                (let [new-file (str clock-file ".new")]
                  (as-root test (c/exec :echo (seconds node) :> new-file c/&& :mv new-file clock-file)))))
  (->> (keys seconds)
       (util/real-pmap (fn [node]
                         (client/poll skew-notice-ms
                                      #(when (faults/skew-noticed? (client/inspect! test node "/metrics")) node))))
       (filterv some?)))

(def ^:private clock-nemesis
  (handling #{:start-clock :stop-clock}
            (fn [test {:keys [f value] :as op}]
              (case f
                :start-clock (assoc-in op [:value :moved] (skew! test (:seconds value)))
                :stop-clock  (do (c/with-all-nodes test (as-root test (c/exec :rm :-f clock-file))) op)))))

(defn- clock-package
  "Sets the clocks of some nodes wrong. A paxosd with the build tag `faults` adds the seconds in
  clock-file to each reading of the wall clock, so no host's clock is touched."
  [{:keys [faults interval nodes] :as opts}]
  (when (:clock faults)
    (let [limits (faults/clock-limits opts)
          starts (fn [most] (fn [] {:type :info, :f :start-clock, :value {:seconds (faults/draw-skews limits most)}}))
          stop   {:type :info, :f :stop-clock}]
      {:nemesis         clock-nemesis
       :generator       (gen/stagger interval (gen/flip-flop (starts (count nodes)) (gen/repeat stop)))
       :final-generator stop
       :mild            [[(gen/once (starts 1)) stop]]
       :measures        {:clocks-moved #(when (= :start-clock (:f %)) (count (:moved (:value %))))}
       :perf            #{{:name "clock", :start #{:start-clock}, :stop #{:stop-clock}, :color "#6FB88A"}}})))

;;; Recovery

(defn- await-node! [{:keys [probe! inspect!]} test node]
  (let [start   (System/nanoTime)
        problem (atom nil)]
    (if (client/poll (* 1000 (:recovery-time test)) #(nil? (reset! problem (probe! test node))))
      {:recovered-ms (quot (- (System/nanoTime) start) 1000000)
       :conflicts    (:conflicts (inspect! test node "/status"))}
      {:stuck @problem})))

(defn- save-state! [{:keys [inspect!]} test node]
  (when-let [metrics (inspect! test node "/metrics")]
    (spit (store/path! test node "metrics.txt") metrics))
  (when-let [status (inspect! test node "/status")]
    (spit (store/path! test node "status.json") (json/write-str status))))

(defn- recovery-package
  "Causes no fault, but waits for the nodes after faults. At the end of a run it times how soon each node
  appends and reads again, and saves the node's metrics and status."
  [{:keys [server]}]
  {:final-generator {:type :info, :f :await-recovery}
   :perf            #{}
   :nemesis
   (reify
     nemesis/Reflection
     (fs [_] #{:await-listening :await-recovery})

     nemesis/Nemesis
     (setup! [this _] this)

     (invoke! [_ {:keys [nodes] :as test} op]
       (assoc op :value (case (:f op)
                          :await-listening (db/await-listening! test)
                          :await-recovery  (zipmap nodes (util/real-pmap #(await-node! server test %) nodes)))))

     ;; The last moment at which the nodes run: Jepsen kills them to fetch their logs.
     (teardown! [_ test]
       (dorun (util/real-pmap #(save-state! server test %) (:nodes test)))))})

;;; All faults together

(def ^:private brief-turn-seconds 0.3)

(defn- tracking
  "Wraps a nemesis, and keeps the conditions that it has caused in the atom in-force."
  [inner in-force]
  (reify nemesis/Nemesis
    (setup! [_ test] (tracking (nemesis/setup! inner test) in-force))

    (invoke! [_ test op]
      (doto (nemesis/invoke! inner test op)
        (->> (swap! in-force faults/conditions-after))))

    (teardown! [_ test] (nemesis/teardown! inner test))))

(defn package
  "All of the :faults in one package. Also takes :server, :db, :nodes, :mode, whether the workload is
  :timed?, and two times in seconds: the :interval between the steps of a fault, and how long to :hold
  the first fault.

  The package's :opening runs before its :generator. In the opening, the first fault is mild and is held
  alone, so that every run shows whether a quorum goes on serving. Each other fault then has a brief
  turn alone, while every node listens. Later the faults overlap, and a fault may find only dead nodes.

  The final generator heals in the order of the packages below, so that members rejoin over a healed
  network, and recovery is timed last."
  [opts]
  (let [in-force (atom {})
        calm?    #(empty? (dissoc (faults/hindrances @in-force) :away))
        packages (remove nil? [(partition-package opts)
                               (loss-package opts)
                               (delay-package opts)
                               (power-package opts)
                               (process-package opts)
                               (clock-package opts)
                               (churn/package opts (concat churn/membership-kinds (churn/corruption-kinds calm?)))
                               (recovery-package opts)])
        turns    (map (fn [[start stop] seconds]
                        [start (gen/sleep seconds) stop {:type :info, :f :await-listening}])
                      (mapcat :mild packages)
                      (cons (:hold opts) (repeat brief-turn-seconds)))]
    (-> (combined/compose-packages packages)
        (update :nemesis tracking in-force)
        (assoc :opening  [turns (keep :opening packages)]
               :measures (into {} (map :measures) packages)
               :tallies  (into {} (map :tallies) packages)))))
