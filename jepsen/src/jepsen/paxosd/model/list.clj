(ns jepsen.paxosd.model.list
  "What one append-only list may answer. Plain Clojure, so that it is tested
  without Jepsen.

  An append's :value is {:value 3}, to which its reply adds :index and :list. A
  read's is {:list [1 2 3]}. An append may have :values in place of :value, and an
  :expect_length. If it is refused, its reply adds only the list's :length."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words]))

(def initial [])

(defn values
  "What an operation with this :value appends, or nil."
  [value]
  (or (:values value) (some-> (:value value) vector)))

(defn- contradicts?
  "True if the reply has this part and it differs. A part that never came back
  contradicts nothing."
  [reply part expected]
  (and (contains? reply part) (not= expected (get reply part))))

(defn step
  "Returns {:state the-list-after-op}, or {:illegal why}. The reasons are constants:
  Knossos counts each as a state, and caches a model only if it has few."
  [entries {reply :value}]
  (let [after     (into entries (values reply))
        mismatch? (contradicts? reply :expect_length (count entries))]
    (cond (contradicts? reply :length (count entries))
          {:illegal "the refusal shows another length"}

          (contains? reply :length)
          (if mismatch? {:state entries} {:illegal "the append was refused without cause"})

          mismatch?
          {:illegal "the append expected another length"}

          (contradicts? reply :list after)
          {:illegal "the reply shows another list"}

          (contradicts? reply :index (count entries))
          {:illegal "the reply shows another index"}

          :else {:state after})))

(defn- appended [op]
  (first (values (:value op))))

(defn narrow
  "Returns a history with the same verdict, in which no append of unknown outcome
  is free to go anywhere: a search would try n of those in all n! orders.

  Values are unique and every reply shows the whole list. So if some reply shows
  the value, that is its only possible index; and if none does, the append came
  after every reply or never, and leaving it out changes nothing. Only a refusal can
  count entries that no reply shows, and then such appends stay as they are."
  [history]
  (let [of-type (fn [type] (filter #(= type (:type %)) history))
        unknown (set (keep appended (of-type :info)))
        seen-at (into {} (for [op (of-type :ok)
                               [index value] (map-indexed vector (:list (:value op)))]
                           [value index]))
        longest (reduce max 0 (map (comp count :list :value) (of-type :ok)))
        hidden? (some #(< longest (or (:length (:value %)) 0)) (of-type :ok))]
    (keep (fn [op]
            (let [value (appended op)]
              (cond (not (unknown value)) op
                    (seen-at value)       (assoc-in op [:value :index] (seen-at value))
                    hidden?               op)))
          history)))

(defn labels
  "Names values and states by where their lists differ, after one entry that they share."
  [op-values states]
  (let [lists  (filter sequential? (concat (map :list op-values) states))
        shared (count (when (seq lists) (take-while true? (apply map = lists))))
        brief  #(words/excerpt % (max 0 (dec shared)))]
    {:state brief
     :value (fn [{:keys [list length expect_length] :as value}]
              (str/join " " (concat (values value)
                                    (when expect_length ["at" expect_length])
                                    (when length ["refused at" length])
                                    (when (sequential? list) [(brief list)]))))}))
