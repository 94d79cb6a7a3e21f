(ns jepsen.paxosd.workload.watch
  "The append workload, with a watcher for each list. Clients take turns at being that
  watcher, so it keeps resuming on other nodes with Last-Event-ID."
  (:require [jepsen.checker :as checker]
            [jepsen.client :as jepsen-client]
            [jepsen.independent :as independent]
            [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.check.watches :as watches]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.events :as events]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]))

(def ^:private watch-ms 150)
(def ^:private final-watch-ms 3000)
(def ^:private watch-share 0.2)

(defn- watch? [op] (= :watch (:f op)))

(defn- watch!
  "A final watch follows its list from the beginning to the longest length seen. Any
  other goes on from the list's cursor, and moves it."
  [test node cursors lengths {:keys [final?], [k] :value}]
  (let [{:keys [after] :as cursor} (when-not final? (@cursors k))
        request                    {:path (str (append/path k) "/watch"), :timed? false
                                    :headers (when after {"Last-Event-ID" (str after)})}
        {:keys [status events opened]}
        (if final?
          (events/listen! test node request final-watch-ms #(<= (@lengths k 0) (count %)))
          (events/listen! test node request watch-ms (constantly false)))]
    (when (integer? (first (peek events)))
      (swap! cursors assoc k {:after (first (peek events)), :resumes node}))
    (case status
      200       {:type :ok, :value (independent/tuple k (assoc cursor :events events, :opened opened))}
      (nil 503) {:type :fail, :error (or status :no-reply)}
      {:type :fail, :error status, :violation {:unexpected-reply {:status status}}})))

(defrecord Watcher [inner cursors lengths node given-up?]
  jepsen-client/Client
  (open! [this test node]
    (assoc this :inner (jepsen-client/open! inner test node), :node node, :given-up? (atom false)))

  (setup! [_ _])

  (invoke! [_ test op]
    (if (watch? op)
      (let [send! #(watch! test node cursors lengths op)]
        (merge op {:node node, :kind :read} (if (:final? op) (client/insist! test given-up? send!) (send!))))
      (jepsen-client/invoke! inner test op)))

  (teardown! [_ _])

  (close! [_ _])

  jepsen-client/Reusable
  (reusable? [_ _] true))

(defn- watch-checker [accesses]
  (reify checker/Checker
    (check [_ test history _]
      (let [calls    (calls/calls history)
            accesses (mapcat accesses (remove calls/nemesis? calls))
            answered (for [{[k watch] :value :as call} (filter (every-pred watch? calls/ok?) calls)]
                       (merge call watch {:key k}))
            flaw     (watches/flaw answered accesses)
            refused  (first (remove calls/ok? (filter (every-pred watch? :final?) calls)))
            coverage (watches/coverage answered accesses)]
        (merge coverage
               (cond flaw    {:valid? false, :why (conditions/place (:nodes test) calls "list" flaw)}
                     refused {:valid? false, :why (str "After healing, " (:node refused) " took no watcher.")}

                     (some zero? (vals coverage))
                     {:valid? :unknown
                      :why    (if (zero? (:live coverage))
                                "No watcher got an entry that was appended while it watched."
                                "No watcher got an entry after it moved to another node.")}

                     :else {:valid? true}))))))

(defn workload [opts]
  (let [lengths  (atom {})
        accesses #(when-not (watch? %) ((:accesses append/lists) %))
        ops      (fn [k] (map #(if (< (rand) watch-share) {:f :watch} %) (append/ops opts k)))]
    (-> (keyed/workload opts (-> append/lists
                                 (assoc :ops ops, :accesses accesses, :observe (partial append/note-length! lengths))
                                 (update :prepare comp (partial remove watch?))))
        (update :client #(->Watcher % (atom {}) lengths nil nil))
        (update :final-reads (fn [reads] (delay (mapcat #(vector % (assoc % :f :watch)) @reads))))
        (update :checker #(checker/compose {:linear %, :watches (watch-checker accesses)})))))
