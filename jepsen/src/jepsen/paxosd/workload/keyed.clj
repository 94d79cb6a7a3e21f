(ns jepsen.paxosd.workload.keyed
  "What the Knossos workloads share. The cost of a search grows fast with the
  length of a history, so all clients use one key (a list or a lock) for a few
  operations and then move on, and each key is checked alone."
  (:require [jepsen.checker :as checker]
            [jepsen.checker.timeline :as timeline]
            [jepsen.generator :as gen]
            [jepsen.history :as history]
            [jepsen.independent :as independent]
            [jepsen.paxosd.client :as client]
            [jepsen.store :as store]
            [knossos.analysis :as analysis]
            [knossos.model :as model]))

(def ^:private calls-in-diagram 4)

;; Having found a history illegal, Knossos draws every order of the calls that were
;; in flight, and with ten clients that never ends. It has no option for this. The
;; limit bears on the diagram alone: the verdict is in by then.
(alter-var-root #'analysis/final-paths-for-config
                (fn [final-paths]
                  (fn [prefix final calls]
                    (final-paths prefix final (vec (take calls-in-diagram calls))))))

(defn transition
  "Steps a Knossos model with a plain step function. ->model wraps a state."
  [->model step state op]
  ;; Knossos's operations answer keywords, but throw when destructured.
  (let [{:keys [state illegal]} (step state {:f (:f op), :value (:value op)})]
    (if illegal (model/inconsistent illegal) (->model state))))

(defn- linearizable [model prepare]
  (let [knossos (checker/linearizable {:model model, :algorithm :wgl})]
    (reify checker/Checker
      (check [_ test ops opts]
        (let [ops    (history/history (vec (prepare (filter history/client-op? ops))))
              result (checker/check knossos test ops opts)
              models (map :model (first (:final-paths result)))]
          (if (true? (:valid? result))
            {:valid? true}
            {:valid?  (:valid? result)
             :op      (pr-str (select-keys (:op result) [:index :node :f :value]))
             :state   (str (last (butlast models)))
             :because (or (:msg (last models)) (:cause result))
             :see     (str (store/path test (:subdirectory opts)))}))))))

(defn- only-failures
  "Keeps the verdict short: each key's full result is in its own folder."
  [inner]
  (reify checker/Checker
    (check [_ test ops opts]
      (let [{:keys [valid? results]} (checker/check inner test ops opts)
            failures                 (remove #(true? (:valid? (val %))) results)]
        (cond-> {:valid? valid?, :key-count (count results)}
          (seq failures) (assoc :failure-count (count failures)
                                :first-failure (:linear (val (first failures)))))))))

(defn workload
  "Takes the options of a test, and:

    :model         A Knossos model of one key.
    :prepare       Rewrites one key's history before the search. Optional.
    :ops           (ops k) is a generator for key k. It should have a :read.
    :op->request   (op->request k f value) is a request.
    :reply->value  (reply->value f value reply) is the value of the completion."
  [{:keys [concurrency ops-per-key]}
   {:keys [model prepare ops op->request reply->value] :or {prepare identity}}]
  (let [last-key (atom 0)]
    {:client      (client/client
                   (fn [{:keys [f], [k value] :value}]
                     (swap! last-key max k)
                     (op->request k f value))
                   (fn [{:keys [f], [k value] :value} reply]
                     (independent/tuple k (reply->value f value reply))))
     :generator   (independent/concurrent-generator concurrency (range) #(gen/limit ops-per-key (ops %)))
     :final-reads (delay (for [k (range (inc @last-key))]
                           {:f :read, :value (independent/tuple k nil)}))
     :checker     (only-failures
                   (independent/checker
                    (checker/compose {:linear   (linearizable model prepare)
                                      :timeline (timeline/html)})))}))
