(ns jepsen.paxosd.nemesis.churn
  "Runs the faults that cost a node its data or its seat. A cluster is only promised to
  survive those while a quorum is whole, so they take turns, one node at a time, and the
  next waits until that node is ready again.

  Other faults can hold up any step, so each operation takes the one step that is due. A
  step is (step! test node), and returns [the next step, what happened]. After the last,
  the next is nil."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [info]]
            [jepsen.control :as c]
            [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.util :as util]))

(defn- once-ready
  "A step that waits for the node to be ready, and is then step!."
  [step!]
  (fn waiting [test node]
    (if (db/ready? test node) (step! test node) [waiting :not-ready])))

(def ^:private await-return
  "The last step of every fault."
  (once-ready (constantly [nil :ready])))

;;; member and wipe

(defn- ready-peer
  "Some other node that is ready, or nil. It stays unpaused until this operation
  ends, so no request to it can lie unread and strike after the change is over."
  [test node]
  (->> (remove #{node} (:nodes test))
       (util/real-pmap #(when (db/ready? test %) %))
       (remove nil?)
       shuffle
       first))

(defn- rejoin! [test node]
  (if-let [sponsor (ready-peer test node)]
    (do (db/rejoin! test node sponsor)
        [await-return :joining])
    [rejoin! :no-sponsor]))

(defn- remove-member!
  "Asks for the removal. After an unknown outcome it asks until the member is gone."
  [unknown? test node]
  (let [id      (layout/member-id test node)
        attempt (when-let [peer (ready-peer test node)]
                  (client/attempt! test peer {:method "DELETE", :as :secret, :path (str "/members/" id)}))
        status  (:status attempt)
        again!  (partial remove-member! true)]
    (cond (and (= 200 status) (some #(= id (:id %)) (:members (:body attempt))))
          (throw (ex-info (str node " is still a member after its removal") attempt))

          (or (= 200 status) (and unknown? (= 404 status)))
          [rejoin! :removed]

          (not (contains? #{nil 409 503 504} status))
          (throw (ex-info (str "Unexpected reply to the removal of " node) attempt))

          (or (nil? attempt) (outcome/rejected? attempt))
          [(when unknown? again!) :removal-refused]

          :else
          [again! :removal-unknown])))

(defn- wipe! [test node]
  (db/wipe! test node)
  [await-return :wiped])

(def membership-kinds
  [{:fault :member, :begin! (partial remove-member! false), :event :removed, :measure :members-removed}
   {:fault :wipe, :begin! wipe!, :event :wiped, :measure :nodes-wiped}])

;;; corrupt

(def ^:private copy-dir (layout/path "copy"))

(def ^:private witness-ms
  "How long a node whose log was cut gets to hear its peers, before any other fault."
  5000)

(defn- in-data [& command]
  (c/exec :cd layout/data-dir c/&& command))

(defn- checksums []
  (in-data :find :-type :f :-exec :cksum "{}" :+ c/| :sort))

(defn- damage!
  "Calls (change! files) on the stopped node, with the files that are not empty. True if
  that changed any."
  [test node change!]
  (db/while-stopped!
   test node
   (fn []
     ;; A node that has set two copies aside waits for them to be removed.
     (in-data :rm :-rf "damaged")
     (let [before (checksums)]
       (change! (str/split-lines (in-data :find :-type :f :-size "+0" :-printf "%P\\n")))
       ;; Or a power cut would undo it.
       (in-data :find :-type :f :-exec :sync "{}" :+)
       (not= before (checksums))))))

(defn- some-bytes
  "Up to n of a file's bytes that are not zero, at random."
  [file n]
  (faults/differing-bytes (in-data :cmp :-l file "/dev/zero" (c/lit "2>/dev/null") c/| :shuf :-n n)))

(defn- flip! [test node]
  (let [flip (fn [files]
               (when-let [file (faults/file-to-damage files true)]
                 (doseq [{:keys [offset value]} (some-bytes file (inc (rand-int 3)))]
                   (info "Flipping a bit of" file "at" offset "on" node)
                   (in-data :printf (format "\\%03o" (bit-flip value (rand-int 8)))
                            c/| :dd (str "of=" file) "bs=1" (str "seek=" offset) "conv=notrunc" "status=none"))))
        hit? (damage! test node flip)]
    [await-return (if hit? :flipped :missed)]))

(defn- truncate!
  "A log that is cut short looks like one that a crash has torn, and only the node's peers
  can tell it otherwise. So the log is a target only while they can all be heard."
  [calm? test node]
  (let [heard? (and (calm?) (every? #(db/ready? test %) (:nodes test)))
        cut    (fn [files]
                 (when-let [file (faults/file-to-damage files heard?)]
                   (doseq [{:keys [offset]} (some-bytes file 1)]
                     (info "Cutting" file "at" offset "on" node)
                     (in-data :truncate :-s offset file))))
        hit?   (damage! test node cut)]
    (when heard? (client/poll witness-ms #(db/ready? test node)))
    [await-return (if hit? :truncated :missed)]))

(defn- put-back! [test node]
  (let [put-back (fn [_] (in-data :find :-mindepth 1 :-delete c/&& :cp :-r (str copy-dir "/.") "."))
        hit?     (damage! test node put-back)]
    [await-return (if hit? :put-back :missed)]))

(defn- copy! [test node]
  (db/while-stopped! test node #(in-data :rm :-rf "damaged" copy-dir c/&& :cp :-r "." copy-dir))
  [(once-ready put-back!) :copied])

(defn corruption-kinds
  "(calm?) is true while no fault is in force but those that take turns with these."
  [calm?]
  [{:fault :corrupt-copy, :begin! copy!, :event :put-back, :measure :old-copies-put-back}
   {:fault :corrupt-truncate, :begin! (partial truncate! calm?), :event :truncated, :measure :files-truncated}
   {:fault :corrupt-flip, :begin! flip!, :event :flipped, :measure :files-with-flipped-bits}])

;;; Taking turns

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
      (fs [_] faults/churn-operations)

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
    (when (faults/churn? call)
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
     :perf            #{{:name "member, wipe, corrupt", :fs faults/churn-operations, :color "#C9A0E9"}}}))
