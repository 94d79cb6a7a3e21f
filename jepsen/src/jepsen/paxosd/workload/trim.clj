(ns jepsen.paxosd.workload.trim
  "Lists lose their oldest entries to trims, deletions and retention, while clients append,
  read and watch. Knossos checks where each list begins and ends."
  (:require [jepsen.checker :as jepsen-checker]
            [jepsen.generator :as gen]
            [jepsen.independent :as independent]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.model.trim :as model]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]
            [jepsen.paxosd.workload.watch :as watch]))

(def ^:private settle-seconds
  "How long the final reads wait for retention. That is twice as long as retention may take."
  4)

(def ^:private retentions
  [{:keeps 1, :policy {:max_entries 1}}
   {:keeps 3, :policy {:max_entries 3}}
   {:keeps 8, :policy {:max_entries 8, :max_age "24h"}}
   {:keeps 0, :policy {:max_age "200ms"}}
   {:keeps nil, :policy {:max_age "24h"}}
   {:keeps nil, :policy {}}])

(defn- mix
  "The operations on list k. Lists with an odd k get no trim or deletion, which could hide what retention
  does."
  [k]
  (keyed/weighted (cond-> {:append 9, :read 1, :read-from 3, :watch 3, :retain 2}
                    (even? k) (assoc :trim 4, :delete 1, :retain 1))))

(defn- op->request [k f {:keys [from policy] :as value}]
  (let [path (append/path k)
        drop {:kind :write, :as :secret}]
    (case f
      :append    {:kind :write, :method "POST", :path (str path "/append"), :query "tail=0", :body value}
      :read      {:kind :read, :path path}
      :read-from {:kind :read, :path path, :query (str "from=" from)}
      :trim      (assoc drop :method "POST", :path (str path "/trim"), :body value)
      :delete    (assoc drop :method "DELETE", :path path)
      :retain    (assoc drop :method "PUT", :path (str path "/retention"), :body policy))))

(defn- reply->value
  "Sets every part, even to nil, so that a reply that lacks one is illegal."
  [f value {:keys [status body]}]
  (merge value (update-vals (case [f status]
                              [:append 200]               {:index :index}
                              [:read 200]                 {:first :from, :length :length, :list :list}
                              [:read-from 200]            {:start :from, :length :length, :list :list}
                              [:read-from 410]            {:first :first}
                              ([:trim 200] [:delete 200]) {:first :first, :length :length}
                              [:trim 409]                 {:length :length}
                              [:retain 200]               {}
                              (throw (ex-info (str "Status " status " is no answer to this") {:body body})))
                            body)))

(defn- accesses [{[k value] :value :as call}]
  [(merge call
          (select-keys value [:index :list :length :first])
          {:key k, :values (some-> (:value value) vector), :from (or (:start value) (:first value))})])

(defn- fill-in
  "Reads and trims aim a little below the last length seen. Some trims aim past the end."
  [lengths k {:keys [f value] :as op}]
  (let [below #(max 0 (- (@lengths k 0) %))]
    (assoc op :value (case f
                       :append    value
                       :read-from {:from (below (rand-int 12))}
                       :trim      {:before (below (rand-nth [0 0 1 2 4 8 -3]))}
                       :retain    (rand-nth retentions)
                       nil))))

(defn- ops [opts lengths k]
  (gen/map #(fill-in lengths k %)
           (for [n (keyed/op-numbers opts k)]
             {:f (rand-nth (mix k)), :value {:value n}})))

(defn- check-entries
  "No index changed its value, and the run met every case that model/coverage counts."
  [test calls]
  (let [accesses (mapcat accesses (remove history/nemesis? calls))]
    (if-let [found (lists/contradiction accesses)]
      {:valid? false, :why (faults/describe-finding (:nodes test) calls "list" found), :details (:details found)}
      (run/coverage (model/coverage accesses)))))

(defn- settled [reads]
  (delay (cons (gen/sleep settle-seconds)
               (for [{[k] :value :as read} @reads]
                 (assoc read :value (independent/tuple k {:settled? true}))))))

(defn workload [opts]
  (let [lengths (atom {})
        observe (fn [k {:keys [index length]}] (append/note-length! lengths k {:length (or length (some-> index inc))}))]
    (-> (watch/watched opts lengths {:noun "list", :step model/step, :initial model/initial, :labels model/labels
                                     :ops (partial ops opts lengths), :observe observe, :accesses accesses
                                     :op->request op->request, :reply->value reply->value})
        (update :final-reads settled)
        (update :checker #(jepsen-checker/compose {:lists %, :entries (checker/of-calls check-entries)}))
        (assoc :timed? true))))
