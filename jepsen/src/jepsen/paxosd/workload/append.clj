(ns jepsen.paxosd.workload.append
  "The workloads append, unkeyed and runs. Clients append unique integers to lists and read them, and
  Knossos checks the history against jepsen.paxosd.model.list."
  (:require [jepsen.generator :as gen]
            [jepsen.paxosd.model.list :as model]
            [jepsen.paxosd.workload.keyed :as keyed]))

;;; append and unkeyed

(defn list-name [k] (str "list-" k))

(defn path [k] (str "/lists/" (list-name k)))

(defn- op->request [k f value]
  (case f
    :append {:kind :write, :method "POST", :path (str (path k) "/append"), :body value}
    :read   {:kind :read, :path (path k)}))

(defn- reply->value
  "Sets every part, even to nil, so that a reply that lacks one is illegal."
  [f value {:keys [body]}]
  (case f
    :append (assoc value :index (:index body), :list (:list body))
    :read   {:list (:list body)}))

(defn- accesses [{[k value] :value :as call}]
  [(merge call {:key k, :values (model/values value)} (select-keys value [:expect_length :index :list :length]))])

(def lists
  "What the workloads on lists have in common, for jepsen.paxosd.workload.keyed."
  {:noun         "list"
   :step         model/step
   :plan         model/plan
   :labels       model/labels
   :accesses     accesses
   :op->request  op->request
   :reply->value reply->value})

(defn note-length!
  "Keeps, in the atom `lengths`, the greatest length that any reply has shown of each list."
  [lengths k {:keys [length list]}]
  (swap! lengths update k (fnil max 0) (or length (count list))))

(defn ops
  "Three appends to one read, on average. Each list has its own range of integers."
  [opts k]
  (map (fn [n] (if (< (rand) 0.75) {:f :append, :value {:value n}} {:f :read}))
       (keyed/op-numbers opts k)))

(defn workload [opts]
  (keyed/workload opts (assoc lists :ops (partial ops opts))))

(defn unkeyed-workload
  "The append workload as curl would run it: with no idempotency key, and so with no retry. It shows that
  a node's own retries apply no value twice, and that a write that was `rejected` never takes effect."
  [opts]
  (keyed/workload opts (-> (assoc lists :ops (partial ops opts))
                           (update :op->request (partial comp #(assoc % :once? true))))))

;;; runs

(def ^:private longest-run 4)

(def ^:private guess-errors
  "What a guess adds to the last length seen. Some guesses must be wrong, or a server that ignored
  expect_length could pass."
  [0 0 0 0 -1 1])

(defn guess-length
  "A value for expect_length on list k. `lengths` is the atom of note-length!."
  [lengths k]
  (max 0 (+ (@lengths k 0) (rand-nth guess-errors))))

(defn- runs-op->request [k f value]
  (if (= :read f)
    (op->request k :read value)
    ;; These lists can outgrow the 1,000 newest entries that a reply has by default.
    (assoc (op->request k :append value) :query "from=0")))

(defn- runs-reply->value [f value {:keys [status body] :as reply}]
  (cond (= :read f)    (reply->value :read value reply)
        (= 409 status) (assoc value :length (:length body))
        :else          (reply->value :append value reply)))

(defn- runs-ops [opts lengths k]
  (->> (for [n (keyed/op-numbers opts k)
             :let [f (rand-nth [:append :append :append-at :append-at :read])]]
         (cond-> {:f f}
           (not= :read f) (assoc :value {:values (vec (take (inc (rand-int longest-run))
                                                            (iterate inc (* n longest-run))))})))
       (gen/map (fn [op]
                  (cond-> op
                    (= :append-at (:f op))
                    (assoc-in [:value :expect_length] (guess-length lengths k)))))))

(defn runs-workload
  "Appends of several values at once, half of them with expect_length. Each run of values must be whole
  or absent, and must be refused exactly when the length differs."
  [opts]
  (let [lengths (atom {})]
    (keyed/workload opts (assoc lists
                                :ops          (partial runs-ops opts lengths)
                                :op->request  runs-op->request
                                :reply->value runs-reply->value
                                :observe      (partial note-length! lengths)))))
