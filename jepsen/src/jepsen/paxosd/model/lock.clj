(ns jepsen.paxosd.model.lock
  "What one lock without a lease may answer. Plain Clojure, so that it is tested
  without Jepsen.

  The :value of a :lock, :renew or :unlock is {:owner \"a\"}, to which its reply
  adds :done? and either the :token of a grant or the :by of a refused :lock. A
  read's is {:by \"a\", :token 7}, both nil when the lock is free."
  (:require [clojure.string :as str]
            [jepsen.paxosd.model.list :as list]))

;;; A plain lock

(def initial
  ":token is the holder's, nil until a reply shows it. :highest is the highest
  token shown so far."
  {:holder nil, :token nil, :highest nil})

(defn- illegal [{:keys [holder]} what]
  {:illegal (str what ", but " (if holder (str holder " holds the lock") "the lock is free"))})

(defn- show-token
  "A reply shows the holder's token: it never changes, and tops all earlier ones."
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

  A write of unknown outcome is taken as granted. A checker may always leave such
  a write out, which covers its having been refused and keeps the search small."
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
  "Returns {:state the-lock-after-op}, or {:illegal why}. If op is legal both before
  and after the lease's end, the lease is kept: it can still end at the next step."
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
  "How many leases were seen to end. Nothing unlocks, so each grant of a lock after
  its first is one."
  [calls]
  (->> calls
       (filter #(and (= :lock (:f %)) (:done? (second (:value %)))))
       (map (comp first :value))
       frequencies
       vals
       (transduce (map dec) +)))

;;; A list that a lock guards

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
  "How to search a history. The lock's calls have no place in the list, so it is one piece."
  [history]
  (let [{entries :initial, history :history} (list/compact history)]
    {:initial (assoc guarded-initial :list entries), :pieces [history]}))

(defn guarded-coverage
  "How many of the answers, each the :value of an operation, refused each kind of condition."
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
