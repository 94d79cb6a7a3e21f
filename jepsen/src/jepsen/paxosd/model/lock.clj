(ns jepsen.paxosd.model.lock
  "What one lock without a lease may answer. Plain Clojure, so that it is tested
  without Jepsen.

  The :value of a :lock, :renew or :unlock is {:owner \"a\"}, to which its reply
  adds :done? and either the :token of a grant or the :by of a refused :lock. A
  read's is {:by \"a\", :token 7}, both nil when the lock is free.")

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
