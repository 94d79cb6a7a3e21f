(ns jepsen.paxosd.nemesis.membership
  "Removes and re-adds members, and wipes their disks.

  A cluster is only promised to survive this while a quorum is whole, so one node
  is disturbed at a time. Other faults can hold up any step, so each operation
  takes the one step that is due and never waits:

    nil -> :removing -> :removed -> :returning -> nil     (member)
    nil ------------------------->  :returning -> nil     (wipe)"
  (:require [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.server.paxosd :as paxosd]
            [jepsen.util :as util]))

(defn- ready-peer
  "Some other node that is ready, or nil. It stays unpaused until this operation
  ends, so no request to it can lie unread and strike after the change is over."
  [test node]
  (->> (remove #{node} (:nodes test))
       (util/real-pmap #(when (paxosd/ready? test %) %))
       (remove nil?)
       shuffle
       first))

(defn- remove-member!
  "Asks for the removal. After an unknown outcome it asks until the member is gone."
  [test {:keys [node unknown?] :as change}]
  (let [id      (layout/member-id test node)
        attempt (when-let [peer (ready-peer test node)]
                  (client/attempt! test peer {:method "DELETE", :as :secret, :path (str "/members/" id)}))
        status  (:status attempt)]
    (cond (and (= 200 status) (some #(= id (:id %)) (:members (:body attempt))))
          (throw (ex-info (str node " is still a member after its removal") attempt))

          (or (= 200 status) (and unknown? (= 404 status)))
          [{:phase :removed, :node node} :removed]

          (not (contains? #{nil 409 503 504} status))
          (throw (ex-info (str "Unexpected reply to the removal of " node) attempt))

          (or (nil? attempt) (outcome/rejected? attempt))
          [(when unknown? change) :removal-refused]

          :else
          [(assoc change :unknown? true) :removal-unknown])))

(defn- begin! [test fault node]
  (case fault
    :member (remove-member! test {:phase :removing, :node node})
    :wipe   (do (db/wipe! test node)
                [{:phase :returning, :node node} :wiped])))

(defn- continue!
  "Takes the next step of a change. Returns [what is left of it, what happened]."
  [test {:keys [phase node] :as change}]
  (case phase
    :removing  (remove-member! test change)
    :removed   (if-let [sponsor (ready-peer test node)]
                 (do (db/rejoin! test node sponsor)
                     [{:phase :returning, :node node} :joining])
                 [change :no-sponsor])
    :returning (if (paxosd/ready? test node) [nil :ready] [change :not-ready])))

(defn- churn!
  "Continues the change under way, and begins the next if that ends it. Returns
  the events, each [node what-happened]."
  [test state faults]
  (let [record! (fn [node [change event]]
                  (swap! state assoc :change change)
                  [node event])
        change  (:change @state)
        events  (if change [(record! (:node change) (continue! test change))] [])]
    (if (or (:change @state) (empty? faults))
      events
      (let [node  (rand-nth (:nodes test))
            fault (nth faults (mod (:begun @state) (count faults)))
            event (record! node (begin! test fault node))]
        (when (:change @state) (swap! state update :begun inc))
        (conj events event)))))

(defn- churn-until!
  "Takes steps until (done? state), for no longer than the recovery time."
  [test state faults done?]
  (let [events (atom [])]
    (client/poll (* 1000 (:recovery-time test))
                 #(do (swap! events into (churn! test state faults))
                      (done? @state)))
    (vec (dedupe @events))))

(def ^:private steps #{:open-churn :churn :finish-churn})

(defn- membership-nemesis [faults]
  (let [state (atom {:change nil, :begun 0})]
    (reify
      nemesis/Reflection
      (fs [_] steps)

      nemesis/Nemesis
      (setup! [this _] this)

      (invoke! [_ test op]
        (assoc op :value (case (:f op)
                           :open-churn   (churn-until! test state faults #(<= (count faults) (:begun %)))
                           :churn        (churn! test state faults)
                           :finish-churn (churn-until! test state [] (comp nil? :change)))))

      (teardown! [_ _]))))

(defn- counter [event]
  (fn [{:keys [f value]}]
    (when (steps f)
      (count (filter #(= event (second %)) value)))))

(defn package
  "The package for those of :member and :wipe that are among the :faults. They
  take turns. Other faults can starve them for a whole run, so each has its first
  turn in an :opening, before the others begin."
  [{:keys [faults interval]}]
  (when-let [faults (not-empty (filterv faults [:member :wipe]))]
    {:nemesis         (membership-nemesis faults)
     :opening         {:type :info, :f :open-churn}
     :generator       (gen/stagger (/ interval 4) (gen/repeat {:type :info, :f :churn}))
     :final-generator {:type :info, :f :finish-churn}
     :measures        (into {} (map {:member [:members-removed (counter :removed)]
                                     :wipe   [:nodes-wiped (counter :wiped)]})
                            faults)
     :perf            #{{:name "member, wipe", :fs steps, :color "#C9A0E9"}}}))
