(ns jepsen.paxosd.nemesis.churn
  "The faults that cost a node its data or its membership: member, wipe and corrupt. paxosd promises to
  survive these only while a quorum keeps its data. So they take turns, on one node at a time, and the
  next fault waits until that node is ready again.

  Other faults can hold these up at any point, so each is a chain of steps, and an operation of the
  nemesis takes the step that is due. A step is a function (step! test node) that returns [next-step
  what-happened]. next-step is nil when the fault is over."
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
  "A step that repeats itself until the node is ready, and then does step!."
  [step!]
  (fn waiting [test node]
    (if (db/ready? test node) (step! test node) [waiting :not-ready])))

(def ^:private await-return
  "The last step of every fault: waits until the node is ready."
  (once-ready (constantly [nil :ready])))

;;; member and wipe

(defn- ready-peer
  "Some other node that is ready, or nil. The nemesis does one operation at a time, so it cannot pause
  that peer before this operation ends. A paused peer could read a request late, and remove a member
  that has since rejoined."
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
  "A step that asks a peer to remove the node. unknown? is true if an earlier request had an unknown
  outcome. That request may still take effect, so the step then repeats until the member is gone."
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

;; jepsen.nemesis.file is not used. It needs a C compiler on the nodes, and would mostly hit the zeros with
;; which paxosd extends its log in advance.

(def ^:private copy-dir (layout/path "copy"))

(def ^:private witness-ms
  "After a node's log is cut short, how long the node gets to hear from its peers before any other fault
  may start."
  5000)

(defn- in-data [& command]
  (c/exec :cd layout/data-dir c/&& command))

(defn- checksums []
  (in-data :find :-type :f :-exec :cksum "{}" :+ c/| :sort))

(defn- damage!
  "Stops the node's server, calls (change! files) with the data files that are not empty, and starts the
  server. True if any file changed."
  [test node change!]
  (db/while-stopped!
   test node
   (fn []
     ;; paxosd moves damaged data to damaged/, and waits for an operator once two copies are there.
     (in-data :rm :-rf "damaged")
     (let [before (checksums)]
       (change! (str/split-lines (in-data :find :-type :f :-size "+0" :-printf "%P\\n")))
       ;; Sync, or a power cut would undo the damage.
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
  "A step that cuts a file short. A log that is cut short looks like a log that a crash has torn, and
  only the node's peers can tell the node that it has lost records. So the log is a target only while no
  other fault is in force and every node is ready."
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
  "(calm?) is true while no fault from outside this namespace hinders a node."
  [calm?]
  [{:fault :corrupt-copy, :begin! copy!, :event :put-back, :measure :old-copies-put-back}
   {:fault :corrupt-truncate, :begin! (partial truncate! calm?), :event :truncated, :measure :files-truncated}
   {:fault :corrupt-flip, :begin! flip!, :event :flipped, :measure :files-with-flipped-bits}])

;;; Taking turns

(defn- churn!
  "Takes the next step of the fault under way. If no fault is under way after that, begins the next of
  `faults` on a random node. Returns the events, each [node what-happened]."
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
  "Takes steps until n faults have begun in this run and no fault is under way. Gives up after n times
  the recovery time, or after one recovery time if n is 0."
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
  "The package for those of the kinds that are among the :faults. A kind has the name of its :fault, its
  first step :begin!, the :event that shows its effect, and the name of the :measure that counts that
  event.

  Other faults can hold these up for a whole run. So each kind has its first turn in the :opening,
  before the faults overlap."
  [{:keys [faults interval]} kinds]
  (when-let [kinds (not-empty (filterv (comp faults :fault) kinds))]
    {:nemesis         (churn-nemesis kinds)
     :opening         {:type :info, :f :open-churn}
     :generator       (gen/stagger (/ interval 4) (gen/repeat {:type :info, :f :churn}))
     :final-generator {:type :info, :f :finish-churn}
     :measures        (into {} (map (juxt :measure (comp counter :event))) kinds)
     :perf            #{{:name "member, wipe, corrupt", :fs faults/churn-operations, :color "#C9A0E9"}}}))
