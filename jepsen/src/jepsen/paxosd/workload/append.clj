(ns jepsen.paxosd.workload.append
  "Appends of unique integers, and reads, checked by Knossos."
  (:require [jepsen.paxosd.model.list :as list-model]
            [jepsen.paxosd.workload.keyed :as keyed]
            [knossos.model])
  (:import (knossos.model Model)))

(defrecord AppendableList [entries]
  Model
  (step [_ op]
    (keyed/transition #(AppendableList. %) list-model/step entries op))

  Object
  (toString [_] (pr-str entries)))

(defn- op->request [k f value]
  (case f
    :append {:kind :write, :method "POST", :path (str "/lists/list-" k "/append"), :body value}
    :read   {:kind :read, :path (str "/lists/list-" k)}))

(defn- reply->value
  "Sets every part, even to nil, so that a reply that lacks one is illegal."
  [f value {:keys [body]}]
  (case f
    :append (assoc value :index (:index body), :list (:list body))
    :read   {:list (:list body)}))

(defn- ops
  "Three appends to one read. Each list has its own range of integers."
  [ops-per-key k]
  (map (fn [n] (if (< (rand) 0.75) {:f :append, :value {:value n}} {:f :read}))
       (range (* k ops-per-key) (* (inc k) ops-per-key))))

(defn workload [opts]
  (keyed/workload opts {:model        (->AppendableList list-model/initial)
                        :prepare      list-model/narrow
                        :ops          (partial ops (:ops-per-key opts))
                        :op->request  op->request
                        :reply->value reply->value}))
