(ns jepsen.paxosd.workload.keyed
  "What the Knossos workloads share. The cost of a search grows fast with the
  length of a history, so all clients use one key (a list or a lock) for a few
  operations and then move on, and each key is checked alone."
  (:require [jepsen.checker :as checker]
            [jepsen.checker.timeline :as timeline]
            [jepsen.generator :as gen]
            [jepsen.history :as history]
            [jepsen.independent :as independent]
            [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.check.lists :as lists]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.workload.diagram :as diagram]
            [jepsen.store :as store]
            [knossos.model :as model]
            [knossos.wgl :as wgl])
  (:import (knossos.model Model)))

(defrecord PlainModel [step-fn state]
  Model
  (step [_ op]
    ;; Knossos's operations answer keywords, but throw when destructured.
    (let [result (step-fn state {:f (:f op), :value (:value op)})]
      (if-let [why (:illegal result)]
        (model/inconsistent why)
        (PlainModel. step-fn (:state result))))))

(defn- linearizable [{:keys [step initial prepare labels] :or {prepare identity}}]
  (reify checker/Checker
    (check [_ test ops opts]
      (let [ops      (history/history (vec (prepare (filter history/client-op? ops))))
            analysis (wgl/analysis (->PlainModel step initial) ops)
            op       (:op analysis)]
        (when (false? (:valid? analysis))
          (diagram/draw! ops analysis labels (str (store/path! test (:subdirectory opts) "linear.svg"))))
        (case (:valid? analysis)
          true  {:valid? true}
          false {:valid? false
                 :time   (:time op)
                 :words  (str "no order of the calls explains " (name (:f op)) " "
                              ((:value (labels [(:value op)] [])) (:value op)) " (" (:node op) "): "
                              (:msg (:model (last (first (sort-by count (:final-paths analysis)))))))}
          {:valid? :unknown, :time (:time (first ops)), :words (str "Knossos gave up: " (:cause analysis))})))))

(defn- in-brief
  "Keeps the verdict short: each key's full result is in its own folder. Knossos
  gives the verdict; a simple contradiction, if there is one, gives the words."
  [inner noun accesses]
  (reify checker/Checker
    (check [_ test ops opts]
      (let [{:keys [valid? results]} (checker/check inner test ops opts)
            failures (into (sorted-map) (filter #(= valid? (:valid? (val %)))) (when-not (true? valid?) results))]
        (if-let [[k result] (first failures)]
          (let [calls (calls/calls ops)
                found (or (->> (mapcat accesses (remove calls/nemesis? calls))
                               (filter (comp failures :key))
                               lists/contradiction)
                          (when (:words (:linear result)) (assoc (:linear result) :key k)))]
            (merge {:valid? valid?, :key-count (count results), :failure-count (count failures)}
                   (if found
                     {:why (str (count failures) " of " (count results) " " noun "s "
                                (if (false? valid?) "broke linearizability" "got no verdict") ". "
                                (conditions/place (:nodes test) calls noun found))
                      :see (for [file ["linear.svg" "timeline.html"]]
                             (str independent/dir "/" (:key found) "/" file))}
                     {:error (some :error (vals result))})))
          {:valid? valid?, :key-count (count results)})))))

(defn checker
  "Checks each key with Knossos. Takes what `workload` takes."
  [{:keys [noun accesses] :as spec}]
  (in-brief (independent/checker (checker/compose {:linear (linearizable spec), :timeline (timeline/html)}))
            noun accesses))

(defn workload
  "Takes the options of a test, and:

    :noun          What a key is called.
    :step :initial A model of one key, as in jepsen.paxosd.model.list.
    :prepare       Rewrites one key's history before the search. Optional.
    :labels        Shortens values and states, as jepsen.paxosd.workload.diagram asks.
    :accesses      (accesses call) is as jepsen.paxosd.check.lists takes them.
    :ops           (ops k) is a generator for key k.
    :op->request   (op->request k f value) is a request. It must take a :read.
    :reply->value  (reply->value f value reply) is the value of the completion.
    :observe       (observe k value) is told of each such value. Optional."
  [{:keys [concurrency ops-per-key]} {:keys [ops op->request reply->value observe accesses] :as spec}]
  (let [last-key (atom 0)]
    {:client      (client/client
                   (fn [{:keys [f], [k value] :value}]
                     (swap! last-key max k)
                     (op->request k f value))
                   (fn [{:keys [f], [k value] :value} reply]
                     (let [value (reply->value f value reply)]
                       (when observe (observe k value))
                       {:value (independent/tuple k value)})))
     :generator   (independent/concurrent-generator concurrency (range) #(gen/limit ops-per-key (ops %)))
     :final-reads (delay (for [k (range (inc @last-key))]
                           {:f :read, :value (independent/tuple k nil)}))
     :accesses    accesses
     :checker     (checker spec)}))
