(ns jepsen.paxosd.workload.txn
  "Transactions of appends and reads over several lists, checked by Elle for strict
  serializability."
  (:require [jepsen.checker :as jepsen-checker]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.words :as words]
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

(defn- reply->completion [{steps :value} {{:keys [results] :as body} :body}]
  {:indexes (mapv :index results)
   :value   (mapv (fn [i [f k :as step]]
                    (let [{:keys [index list]} (get results i)]
                      (cond (and (= :append f) (integer? index)) step
                            (and (= :r f) (vector? list))        [f k list]
                            :else (throw (ex-info (str "No result for step " i) {:body body})))))
                  (range) steps)})

(defn- accesses [{:keys [value indexes] :as call}]
  (map-indexed (fn [i [f k value]]
                 (merge call {:key k} (if (= :append f)
                                        {:values [value], :index (get indexes i)}
                                        {:list value})))
               value))

(defn- in-brief
  "Shortens Elle's result to one example of each anomaly. The full explanations are in the folder elle/.
  Elle does not see the indexes that appends were given, so this also runs lists/contradiction, which
  does."
  [elle]
  (reify jepsen-checker/Checker
    (check [_ test history opts]
      (let [{:keys [anomalies valid?] :as result} (jepsen-checker/check elle test history opts)
            calls (history/calls history)
            found (lists/contradiction (mapcat accesses (remove history/nemesis? calls)))]
        (cond-> (dissoc result :anomalies :also-not)
          found     (assoc :valid? false)
          anomalies (assoc :examples (update-vals anomalies (comp pr-str first)))

          (or found (not (true? valid?)))
          (assoc :see ["elle" "timeline.html"]
                 :details (:details found)
                 :why (str "Elle found " (if anomalies (words/series (map name (keys anomalies))) "no anomaly") ". "
                           (some->> found (faults/describe-finding (:nodes test) calls "list")))))))))

(defn workload [{:keys [ops-per-key]}]
  (let [used     (atom #{})
        elle     (list-append/test {:key-count          4
                                    :max-txn-length     4
                                    :max-writes-per-key ops-per-key
                                    ;; Without Graphviz, drawing a cycle would throw, and the verdict would be lost.
                                    :max-plot-bytes     (if (local/installed? "dot") 65536 0)
                                    :consistency-models [:strict-serializable]})]
    {:client      (client/client (fn [op]
                                   (swap! used into (map second (:value op)))
                                   (op->request op))
                                 reply->completion)
     :generator   (:generator elle)
     :accesses    accesses
     :final-reads (delay (for [k (sort @used)]
                           {:f :txn, :value [[:r k nil]]}))
     :checker     (jepsen-checker/compose {:elle (in-brief (:checker elle)), :timeline checker/timeline})}))
