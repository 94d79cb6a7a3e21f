(ns jepsen.paxosd.workload.lock
  "The workloads lock, lease and guarded, in which clients contend for a lock. Knossos checks each
  against its model in jepsen.paxosd.model.lock."
  (:require [jepsen.checker :as jepsen-checker]
            [jepsen.generator :as gen]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.model.lock :as model]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]))

;;; lock

(defn- lock-name [k] (str "lock-" k))

(defn- op->request [k f value]
  (if (= :read f)
    {:kind :read, :path (str "/locks/" (lock-name k))}
    {:kind :write, :method "POST", :path (str "/locks/" (lock-name k) "/" (name f)), :body value}))

(defn- reply->value [f value {:keys [status body]}]
  (if (= :read f)
    {:by (:by body), :token (:token body)}
    (merge value {:done? (= 200 status)} (select-keys body [:by :token]))))

(defn- ops
  "Each thread is an owner. It locks and unlocks in turn, whatever the answers were, so owners that do
  not hold the lock try to unlock it too. Reads, renewals and repeated requests for the lock come in
  between."
  [concurrency _]
  (->> (gen/mix [(gen/each-thread (cycle [{:f :lock} {:f :unlock}]))
                 (gen/each-thread (cycle [{:f :lock} {:f :renew} {:f :read} {:f :unlock}]))])
       (gen/map (fn [{:keys [f process] :as op}]
                  (cond-> op
                    (not= :read f) (assoc :value {:owner (str "c" (mod process concurrency))}))))))

(def ^:private locks
  "What the workloads lock and lease have in common, for jepsen.paxosd.workload.keyed."
  {:noun         "lock"
   :labels       model/labels
   :accesses     (fn [call] [(assoc call :key (first (:value call)))])
   :op->request  op->request
   :reply->value reply->value})

(def ^:private success-share
  "Of several clients that want a lock, most are rightly refused."
  1/5)

(defn workload
  "Tests mutual exclusion, the order of the fencing tokens, and that every refusal had a cause."
  [opts]
  (-> (keyed/workload opts (assoc locks :step model/step, :initial model/initial
                                  :ops (partial ops (:concurrency opts))))
      (assoc :success-share success-share)))

;;; lease

(defn- with-ttl [{:keys [body] :as request}]
  (cond-> request
    body (assoc-in [:body :ttl] (str model/ttl-ms "ms"))))

(defn- lease-ops
  "There are only six owners, which the clients share, so that a holder often gets to renew in time."
  [_]
  (fn []
    (let [f (rand-nth [:lock :lock :renew :read])]
      (cond-> {:f f}
        (not= :read f) (assoc :value {:owner (rand-nth ["a" "b" "c" "d" "e" "f"])})))))

(defn- some-lease-ended [_ calls]
  (let [n (model/expiries calls)]
    (if (pos? n)
      {:valid? true, :count n}
      {:valid? :unknown, :why "No lease was seen to end. Lower --rate or raise --ops-per-key."})))

(defn lease-workload
  "Clients take a lock with a short lease, and never unlock. Tests what the workload lock tests, and that
  each lease ends neither early nor late."
  [opts]
  (-> (keyed/workload opts (-> locks
                               (assoc :step model/lease-step, :initial model/lease-initial, :prepare model/with-times, :ops lease-ops)
                               (update :op->request (partial comp with-ttl))))
      (update :checker #(jepsen-checker/compose {:linear %, :expiries (checker/of-calls some-lease-ended)}))
      (assoc :success-share success-share, :timed? true)))

;;; guarded

(def ^:private guarded-mix
  [:lock :lock :unlock :append-if-token :append-if-token :append-if-length :append-if-length :txn-if :txn-if :read])

(defn- conditions [k {:keys [token expect_length]}]
  (cond-> []
    token         (conj {:lock (lock-name k), :token token})
    expect_length (conj {:list (append/list-name k), :length expect_length})))

(defn- guarded-op->request [k f value]
  (case f
    (:lock :unlock) (op->request k f value)
    :read           ((:op->request append/lists) k f value)
    :txn-if         {:kind :write, :method "POST", :path "/txn"
                     :body {:if  (conditions k value)
                            :ops [{:op "append", :list (append/list-name k), :value (:value value)}
                                  {:op "read", :list (append/list-name k)}]}}
    ((:op->request append/lists) k :append {:if (conditions k value), :value (:value value)})))

(defn- guarded-reply->value [f value {:keys [status body] :as reply}]
  (let [{:keys [condition found results]} body]
    (cond (#{:lock :unlock} f) (reply->value f value reply)
          (= :read f)          {:list (:list body)}
          (= 200 status)       (assoc value :index (:index (get results 0 body)), :list (:list (get results 1 body)))

          (not= "condition_failed" (:code (:error body)))
          (throw (ex-info "A refusal is not for a condition" {:body body}))

          (and (:token value) (= 0 condition)) (assoc value :found {:by (:by found), :token (:token found)})
          :else                                (assoc value :length (:length found)))))

(defn- fill-in
  "Gives an operation its owner or its conditions. A length is a guess from the last length seen. A token
  is usually that of the latest grant, and sometimes that of the grant before."
  [lengths grants k {:keys [f value] :as op}]
  (let [[latest earlier] (@grants k)
        token            {:token (:token (rand-nth [latest latest latest earlier]) 1)}
        length           {:expect_length (append/guess-length lengths k)}]
    (assoc op :value (case f
                       :lock             {:owner (str "o" (:value value))}
                       :unlock           {:owner (:owner latest "nobody")}
                       :append-if-token  (merge value token)
                       :append-if-length (merge value length)
                       :txn-if           (merge value (rand-nth [token length (merge token length)]))
                       :read             nil))))

(defn- guarded-ops [opts lengths grants k]
  (gen/map #(fill-in lengths grants k %)
           (map (fn [f n] {:f f, :value {:value n}})
                (cons :lock (repeatedly #(rand-nth guarded-mix)))
                (keyed/op-numbers opts k))))

(defn- guarded-coverage [_ calls]
  (run/coverage (model/guarded-coverage (map (comp second :value) (filter :refused? calls)))))

(defn guarded-workload
  "Appends and transactions depend on a list's length, a lock's token or both, while the lock changes
  hands. Each must be refused exactly when a condition is false."
  [opts]
  (let [lengths (atom {})
        grants  (atom {})
        observe (fn [k value]
                  (append/note-length! lengths k value)
                  (when (and (:done? value) (:token value))
                    (swap! grants update k conj value)))]
    (-> (keyed/workload opts (assoc append/lists
                                    :step model/guarded-step, :plan model/guarded-plan, :labels model/guarded-labels
                                    :ops (partial guarded-ops opts lengths grants), :observe observe
                                    :op->request guarded-op->request, :reply->value guarded-reply->value))
        (update :checker #(jepsen-checker/compose {:linear %, :coverage (checker/of-calls guarded-coverage)}))
        (assoc :success-share success-share))))
