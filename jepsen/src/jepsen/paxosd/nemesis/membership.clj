(ns jepsen.paxosd.nemesis.membership
  "Removes and re-adds members, and wipes their disks, in steps for jepsen.paxosd.nemesis.churn."
  (:require [jepsen.paxosd.client :as client]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.nemesis.churn :as churn]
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

(defn- rejoin! [test node]
  (if-let [sponsor (ready-peer test node)]
    (do (db/rejoin! test node sponsor)
        [churn/returning :joining])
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
  [churn/returning :wiped])

(def kinds
  [{:fault :member, :begin! (partial remove-member! false), :event :removed, :measure :members-removed}
   {:fault :wipe, :begin! wipe!, :event :wiped, :measure :nodes-wiped}])
