(ns jepsen.paxosd.nemesis.churn
  "Runs the faults that cost a node its data or its seat. A cluster is only promised to
  survive those while a quorum is whole, so they take turns, one node at a time, and the
  next waits until that node is ready again.

  Other faults can hold up any step, so each operation takes the one step that is due. A
  step is (step! test node), and returns [the next step, what happened]. After the last,
  the next is nil."
  (:require [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.server.paxosd :as paxosd]))

(defn once-ready
  "A step that waits for the node to be ready, and is then step!."
  [step!]
  (fn waiting [test node]
    (if (paxosd/ready? test node) (step! test node) [waiting :not-ready])))

(def returning
  "The last step of every fault."
  (once-ready (constantly [nil :ready])))

(defn- churn!
  "Continues the fault under way, and begins the next if that ends it. Returns the
  events, each [node what-happened]."
  [test state faults]
  (let [take!  (fn [step! node]
                 (let [[next event] (step! test node)]
                   (swap! state assoc :step next, :node node)
                   [node event]))
        events (if-let [step! (:step @state)] [(take! step! (:node @state))] [])]
    (if (or (:step @state) (empty? faults))
      events
      (let [event (take! (:begin! (nth faults (mod (:begun @state) (count faults)))) (rand-nth (:nodes test)))]
        (when (:step @state) (swap! state update :begun inc))
        (conj events event)))))

(defn- churn-through!
  "Takes steps until n faults have begun in this run, and the last is over. Gives up
  after the recovery time for each."
  [test state faults n]
  (let [events (atom [])
        more?  #(< (:begun @state) n)]
    (client/poll (* 1000 (:recovery-time test) (max 1 n))
                 #(do (swap! events into (churn! test state (when (more?) faults)))
                      (not (or (more?) (:step @state)))))
    (vec (dedupe @events))))

(defn- churn-nemesis [faults]
  (let [state (atom {:step nil, :begun 0})]
    (reify
      nemesis/Reflection
      (fs [_] conditions/churn-operations)

      nemesis/Nemesis
      (setup! [this _] this)

      (invoke! [_ test op]
        (assoc op :value (case (:f op)
                           :open-churn   (churn-through! test state faults (count faults))
                           :churn        (churn! test state faults)
                           :finish-churn (churn-through! test state faults 0))))

      (teardown! [_ _]))))

(defn- counter [event]
  (fn [call]
    (when (conditions/churn? call)
      (count (filter #(= event (second %)) (:value call))))))

(defn package
  "Each of the kinds has the name of its :fault, its first step :begin!, and the :event
  that its :measure counts. The package is for those that are among the :faults. Other
  faults can starve them for a whole run, so each has its first turn in an :opening,
  before the others begin."
  [{:keys [faults interval]} kinds]
  (when-let [kinds (not-empty (filterv (comp faults :fault) kinds))]
    {:nemesis         (churn-nemesis kinds)
     :opening         {:type :info, :f :open-churn}
     :generator       (gen/stagger (/ interval 4) (gen/repeat {:type :info, :f :churn}))
     :final-generator {:type :info, :f :finish-churn}
     :measures        (into {} (map (juxt :measure (comp counter :event))) kinds)
     :perf            #{{:name "member, wipe, corrupt", :fs conditions/churn-operations, :color "#C9A0E9"}}}))
