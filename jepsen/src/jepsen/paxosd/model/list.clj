(ns jepsen.paxosd.model.list
  "What one append-only list may answer. Plain Clojure, so that it is tested
  without Jepsen.

  An append's :value is {:value 3}, to which its reply adds :index and :list. A
  read's is {:list [1 2 3]}."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words]))

(def initial [])

(defn values
  "What an operation with this :value appends, or nil."
  [value]
  (some-> (:value value) vector))

(defn- contradicts?
  "True if the reply has this part and it differs. A part that never came back
  contradicts nothing."
  [reply part expected]
  (and (contains? reply part) (not= expected (get reply part))))

(defn step
  "Returns {:state the-list-after-op}, or {:illegal why}. The reasons are constants:
  Knossos counts each as a state, and caches a model only if it has few."
  [entries {:keys [f], reply :value}]
  (let [after (case f
                :append (conj entries (:value reply))
                :read   entries)]
    (cond (contradicts? reply :list after)
          {:illegal "the reply shows another list"}

          (contradicts? reply :index (count entries))
          {:illegal "the reply shows another index"}

          :else {:state after})))

(defn- appended [op]
  (when (= :append (:f op))
    (:value (:value op))))

(defn narrow
  "Returns a history with the same verdict, in which no append of unknown outcome
  is free to go anywhere: a search would try n of those in all n! orders.

  Values are unique and every reply shows the whole list. So if some reply shows
  the value, that is its only possible index; and if none does, the append came
  after every reply or never, and leaving it out changes nothing."
  [history]
  (let [of-type (fn [type] (filter #(= type (:type %)) history))
        unknown (set (keep appended (of-type :info)))
        seen-at (into {} (for [op (of-type :ok)
                               [index value] (map-indexed vector (:list (:value op)))]
                           [value index]))]
    (keep (fn [op]
            (let [value (appended op)]
              (cond (not (unknown value)) op
                    (seen-at value)       (assoc op :value {:value value, :index (seen-at value)}))))
          history)))

(defn labels
  "Names values and states by where their lists differ, after one entry that they share."
  [op-values states]
  (let [lists  (filter sequential? (concat (map :list op-values) states))
        shared (count (when (seq lists) (take-while true? (apply map = lists))))
        brief  #(words/excerpt % (max 0 (dec shared)))]
    {:state brief
     :value (fn [{:keys [list] :as value}]
              (str/join " " (concat (values value) (when (sequential? list) [(brief list)]))))}))
