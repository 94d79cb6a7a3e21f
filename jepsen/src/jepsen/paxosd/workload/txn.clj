(ns jepsen.paxosd.workload.txn
  "Transactions of appends and reads over several lists, checked by Elle for strict
  serializability."
  (:require [jepsen.checker :as checker]
            [jepsen.checker.timeline :as timeline]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.shell :as shell]
            [jepsen.store :as store]
            [jepsen.tests.cycle.append :as list-append]))

(defn- step->json [[f k value]]
  (case f
    :append {:op "append", :list (str "txn-" k), :value value}
    :r      {:op "read", :list (str "txn-" k)}))

(defn- op->request [{steps :value}]
  {:kind   (if (every? #(= :r (first %)) steps) :read :write)
   :method "POST"
   :path   "/txn"
   :body   {:ops (map step->json steps)}})

(defn- reply->value [{steps :value} {{:keys [results] :as body} :body}]
  (mapv (fn [i [f k :as step]]
          (let [result (get results i)]
            (cond (and (= :append f) result)             step
                  (and (= :r f) (vector? (:list result))) [f k (:list result)]
                  :else (throw (ex-info (str "No result for step " i) {:body body})))))
        (range) steps))

(defn- in-brief
  "Keeps the verdict short: one example of each anomaly, on one line. Elle explains
  cycles in its folder."
  [elle]
  (reify checker/Checker
    (check [_ test history opts]
      (let [{:keys [anomalies] :as result} (checker/check elle test history opts)]
        (cond-> (dissoc result :anomalies :also-not)
          anomalies (assoc :examples (update-vals anomalies (comp pr-str first))
                           :see      (str (store/path test "elle"))))))))

(defn workload [{:keys [ops-per-key]}]
  (let [last-key (atom 0)
        elle     (list-append/test {:key-count          4
                                    :max-txn-length     4
                                    :max-writes-per-key ops-per-key
                                    ;; Without Graphviz, drawing a cycle would throw the verdict away.
                                    :max-plot-bytes     (if (shell/installed? "dot") 65536 0)
                                    :consistency-models [:strict-serializable]})]
    {:client      (client/client (fn [op]
                                   (apply swap! last-key max (map second (:value op)))
                                   (op->request op))
                                 reply->value)
     :generator   (:generator elle)
     :final-reads (delay (for [k (range (inc @last-key))]
                           {:f :txn, :value [[:r k nil]]}))
     :checker     (checker/compose {:elle (in-brief (:checker elle)), :timeline (timeline/html)})}))
