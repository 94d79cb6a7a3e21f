(ns jepsen.paxosd.model.lock
  "Three models: what a plain lock may answer, a lock with a lease, and a list whose appends depend on a
  lock.

  The :value of a :lock, :renew or :unlock is {:owner \"a\"}. Its reply adds :done?, and either the
  :token of a grant or, for a refused :lock, who it is held :by. A read's :value is {:by \"a\", :token
  7}, and both are nil when the lock is free.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.model.list :as list]))

;;; A plain lock

(def initial
  ":token is the holder's fencing token, or nil until a reply shows it. :highest is the highest token
  shown so far."
  {:holder nil, :token nil, :highest nil})

(defn- illegal [{:keys [holder]} what]
  {:illegal (str what ", but " (if holder (str holder " holds the lock") "the lock is free"))})

(defn- show-token
  "Checks the token that a reply shows. A holder's token never changes, and is higher than all earlier
  tokens."
  [{:keys [token highest] :as lock} shown]
  (cond (not (integer? shown))           {:illegal (str "the token is " (pr-str shown))}
        (= token shown)                  {:state lock}
        token                            {:illegal (str "the token is " token ", not " shown)}
        (and highest (<= shown highest)) {:illegal (str "token " shown " came after token " highest)}
        :else                            {:state (assoc lock :token shown, :highest shown)}))

(defn- granted [{:keys [holder] :as lock} f {:keys [owner] :as reply}]
  (cond (not= holder (when-not (= :lock f) owner))
        (illegal lock (str (name f) " by " owner " succeeded"))

        (= :renew f)             {:state lock}
        (= :unlock f)            {:state (assoc lock :holder nil, :token nil)}
        (contains? reply :done?) (show-token (assoc lock :holder owner) (:token reply))
        :else                    {:state (assoc lock :holder owner)}))

(defn- refused [{:keys [holder] :as lock} f {:keys [owner by]}]
  (if (if (= :lock f)
        (and holder (= holder by))
        (not= holder owner))
    {:state lock}
    (illegal lock (str (name f) " by " owner " was refused" (when by (str " in favour of " by))))))

(defn- observed [{:keys [holder] :as lock} {:keys [by token]}]
  (cond (not= holder by) (illegal lock (str "a read saw " (or by "nobody")))
        holder           (show-token lock token)
        :else            {:state lock}))

(defn step
  "Returns {:state the-lock-after-op}, or {:illegal why}.

  A write of unknown outcome is taken as granted. The case that it was refused needs no rule, because a
  checker may always leave such a write out. That keeps the search small."
  [lock {:keys [f], reply :value}]
  (cond (= :read f)             (observed lock reply)
        (false? (:done? reply)) (refused lock f reply)
        :else                   (granted lock f reply)))

(defn labels
  "Names values and states in a few words."
  [_ _]
  (let [holding (fn [owner token] (str (or owner "free") (some->> token (str " #"))))]
    {:state #(holding (:holder %) (:token %))
     :value (fn [{:keys [owner done? by token]}]
              (cond (nil? owner)   (holding by token)
                    (false? done?) (str owner " refused" (some->> by (str " for ")))
                    :else          (holding owner token)))}))

;;; A lock with a lease

;; The same as a plain lock, but the lock frees itself, neither early nor late. Each :value also has the times,
;; in milliseconds, at which its request was :sent and, if it was, :answered. A lease starts between the two.

(def ttl-ms 250)

(def ^:private skew-ms
  "How far the nodes' clocks may be from each other."
  50)

(def lease-initial
  "The holder's lease ends between :earliest and :latest."
  (assoc initial :earliest nil, :latest nil))

(defn- leased [state {:keys [f], {:keys [done? sent answered]} :value}]
  (if (and (#{:lock :renew} f) (not (false? done?)))
    (assoc state :earliest (+ sent ttl-ms), :latest (+ (or answered ##Inf) ttl-ms))
    state))

(defn lease-step
  "Returns {:state the-lock-after-op}, or {:illegal why}. If op is legal both with the lease running and
  with the lease ended, the lease keeps running, since it can still end at the next step."
  [{:keys [holder earliest latest] :as state} {{:keys [sent answered]} :value :as op}]
  (let [running (step state op)
        ended   (step (assoc state :holder nil, :token nil, :earliest nil, :latest nil) op)
        late?   (and holder (< (+ latest skew-ms) sent))
        early?  (and holder answered (< answered (- earliest skew-ms)))
        result  (cond (and (:state running) (not late?)) running
                      (and (:state ended) (not early?))  ended
                      (:state running) {:illegal (str "the lease of " holder " should have ended")}
                      (:state ended)   {:illegal (str "the lease of " holder " ended early")}
                      :else            running)]
    (cond-> result
      (:state result) (update :state leased op))))

(defn with-times
  "Puts the times of a history's operations into their values."
  [history]
  (let [sent (volatile! {})]
    (mapv (fn [{:keys [type process time] :as op}]
            (let [ms (quot time 1000000)]
              (when (= :invoke type)
                (vswap! sent assoc process ms))
              (cond-> (assoc-in op [:value :sent] (@sent process))
                (= :ok type) (assoc-in [:value :answered] ms))))
          history)))

(defn expiries
  "How many leases were seen to end. The workload never unlocks, so every grant of a lock but the first
  means that a lease ended."
  [calls]
  (->> calls
       (filter #(and (= :lock (:f %)) (:done? (second (:value %)))))
       (map (comp first :value))
       frequencies
       vals
       (transduce (map dec) +)))

;;; A list that a lock guards

;; :lock and :unlock are as for a plain lock, and all other operations as in jepsen.paxosd.model.list. An
;; append may also have a :token, which is checked before its :expect_length. If the token is not the
;; holder's, the reply adds only the lock as it was :found.

(def guarded-initial {:list list/initial, :lock initial})

(defn- step-part [state part step op]
  (let [result (step (state part) op)]
    (if (:illegal result) result {:state (assoc state part (:state result))})))

(defn- see-lock [state seen]
  (step-part state :lock step {:f :read, :value seen}))

(defn guarded-step
  "Returns {:state the-list-and-lock-after-op}, or {:illegal why}."
  [{{:keys [holder]} :lock :as state} {:keys [f], {:keys [token found]} :value :as op}]
  (cond (#{:lock :unlock} f)     (step-part state :lock step op)
        (nil? token)             (step-part state :list list/step op)
        (= token (:token found)) {:illegal "the append was refused without cause"}
        found                    (see-lock state found)
        (nil? holder)            {:illegal "the token was accepted, but the lock is free"}
        :else                    (let [result (see-lock state {:by holder, :token token})]
                                   (if (:illegal result) result (step-part (:state result) :list list/step op)))))

(defn guarded-plan
  "How to search a history. Calls on the lock have no position in the list, so the history is one piece."
  [history]
  (let [{entries :initial, history :history} (list/compact history)]
    {:initial (assoc guarded-initial :list entries), :pieces [history]}))

(defn guarded-coverage
  "Takes the :value of each refusal. Counts the refusals for a wrong token, and those for a wrong length."
  [answers]
  {:false-tokens  (count (filter :found answers))
   :false-lengths (count (filter :length answers))})

(defn guarded-labels
  "Names values and states in a few words."
  [op-values states]
  (let [lists (list/labels op-values (map :list states))
        locks (labels nil nil)]
    {:state #(str ((:state lists) (:list %)) " " ((:state locks) (:lock %)))
     :value (fn [{:keys [owner token found] :as value}]
              (if owner
                ((:value locks) value)
                (str/join " " (concat [((:value lists) value)]
                                      (when token [(str "if #" token)])
                                      (when found ["refused:" ((:value locks) found)])))))}))
