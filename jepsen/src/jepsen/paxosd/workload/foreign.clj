(ns jepsen.paxosd.workload.foreign
  "The append workload for a server with one list and no reads. The history leaves out
  the suite's probes, and whatever a running cluster held before the test."
  (:require [clojure.tools.logging :refer [warn]]
            [jepsen.client :as jepsen-client]
            [jepsen.independent :as independent]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.server.foreign :as foreign]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]))

(def ^:private first-look-ms 10000)

(defn- the-list [value]
  (independent/tuple 0 value))

(defn- answered [{:keys [value] :as request} entries]
  (let [index (.indexOf ^java.util.List entries value)]
    (cond-> (assoc request :list entries)
      (and request (<= 0 index)) (assoc :index index))))

(defrecord Client [earlier node given-up?]
  jepsen-client/Client
  (open! [this _ node]
    (assoc this :node node, :given-up? (atom false)))

  (setup! [_ test]
    (when (:urls test)
      (if-let [entries (client/poll first-look-ms #(:list (foreign/look! test node)))]
        (swap! earlier into entries)
        (warn ((:node-url test) node) "takes no append:" (pr-str (foreign/look! test node))))))

  (invoke! [_ test {:keys [final?], [_ request] :value :as op}]
    (let [{:keys [list] :as result} (if final?
                                      (client/insist! test given-up? #(foreign/look! test node))
                                      (foreign/append! test node (:value request)))
          ours                      (filterv #(not (or (foreign/probe-value? %) (contains? @earlier %))) list)]
      (cond-> (merge op {:node node, :kind (if final? :read :write)} (dissoc result :list))
        list (assoc :value (the-list (answered request ours))))))

  (teardown! [_ _])

  (close! [_ _])

  jepsen-client/Reusable
  (reusable? [_ _] true))

(defn workload [_]
  (let [earlier (atom #{})]
    {:client      (->Client earlier nil nil)
     ;; Jepsen forces the delay after the clients' setup.
     :generator   (delay (for [n (iterate inc (inc (reduce max 0 (filter integer? @earlier))))]
                           {:f :append, :value (the-list {:value n})}))
     :final-reads {:f :read, :value (the-list nil)}
     :accesses    (:accesses append/lists)
     :checker     (keyed/checker append/lists)}))
