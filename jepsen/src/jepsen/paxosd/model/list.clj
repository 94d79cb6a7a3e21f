(ns jepsen.paxosd.model.list
  "The AppendableList model: what one append-only list may answer. `step` is the model, and the rest
  makes its histories cheap for Knossos to search. The state is the list, as a vector or as a list of
  jepsen.paxosd.model.interned.

  An append's :value is {:value 3}, to which its reply adds :index and :list. A read's :value is {:list
  [1 2 3]}. An append may have :values in place of :value, and an :expect_length. If the append is
  refused, its reply adds only the list's :length.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.model.interned :as interned]
            [jepsen.paxosd.words :as words]))

(def initial [])

(defn values
  "What an operation with this :value appends, or nil."
  [value]
  (or (:values value) (some-> (:value value) vector)))

(defn- contradicts?
  "True if the reply has this part, with another value than expected. An operation of unknown outcome has
  no parts of a reply, and so contradicts nothing."
  [reply part expected]
  (and (contains? reply part) (not= expected (get reply part))))

(defn step
  "Returns {:state the-list-after-op}, or {:illegal why}."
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
  (last (values (:value op))))

(defn- intern-list [root op]
  (if-let [list (interned/of root (:list (:value op)))]
    (assoc-in op [:value :list] list)
    op))

(defn- narrow
  "Returns a history with the same verdict, in which each append of unknown outcome is pinned to one
  place or left out. A search would otherwise try n such appends in all n! orders.

  Values are unique, and every reply shows the whole list. So if some reply shows the append's value,
  the append must have made that reply's list up to the value. If no reply shows the value, the append
  took effect after every reply or never, and can be left out.

  The exception is a refusal whose length counts entries that no reply shows. Then the appends that no
  reply shows stay as they are."
  [history]
  (let [of-type (fn [type] (filter #(= type (:type %)) history))
        unknown (set (keep appended (of-type :info)))
        lists   (filter interned/interned? (map (comp :list :value) (of-type :ok)))
        seen    (volatile! #{})
        made-by (into {} (comp (mapcat #(interned/unseen! seen %)) (map (juxt peek identity))) lists)
        longest (reduce max 0 (map count lists))
        hidden? (some #(< longest %) (filter number? (map (comp :length :value) (of-type :ok))))]
    (keep (fn [op]
            (let [value (appended op)]
              (cond (not (unknown value)) op
                    (made-by value)       (assoc-in op [:value :list] (made-by value))
                    hidden?               op)))
          history)))

(defn compact
  "Returns a :history and an :initial list that are cheap to search, and give the same verdict as the
  plain history. The :initial list is empty, unless some operation has the entries from before the test
  as :earlier."
  [history]
  (let [known (first (filter interned/interned? (map (comp :list :value) history)))
        root  (if known (empty known) (interned/root))]
    {:initial (or (some :earlier history) root)
     :history (narrow (map #(intern-list root %) history))}))

(defn- position
  "How long the list must be when an operation with this :value takes effect, or nil."
  [{:keys [index length list] :as value}]
  (cond (integer? length)         length
        (interned/interned? list) (- (count list) (count (values value)))
        (integer? index)          index))

(defn- spans
  "A span for each call that may have taken effect. It has the call's :position in the list, how many
  values the call :adds, and the indexes in the history of its :start and :end. Only a call that was
  :answered? must have taken effect by its end."
  [history]
  (let [starts (volatile! {})]
    (into [] (keep-indexed (fn [i {:keys [type process value]}]
                             (case type
                               :invoke (do (vswap! starts assoc process i) nil)
                               :fail   nil
                               {:position (position value), :adds (if (:length value) 0 (count (values value)))
                                :start    (@starts process), :end i, :answered? (= :ok type)})))
          history)))

(defn- cuts
  "Takes spans in the order of the list. Returns, for each span but the last, whether a cut may follow
  it."
  [spans]
  (let [last-starts (reductions max (map :start spans))
        first-ends  (reverse (reductions min (reverse (map #(if (:answered? %) (:end %) Long/MAX_VALUE) spans))))]
    (map (fn [{:keys [position adds answered?]} next last-start first-end]
           (and answered? (pos? adds) (= (+ position adds) (:position next)) (< last-start first-end)))
         spans (rest spans) last-starts (rest first-ends))))

(defn pieces
  "Cuts a compact history into pieces of at least `size` calls, but for the last. The history is legal
  exactly when every piece is, starting from the list in which the previous piece ends. Pieces save
  memory: at every step Knossos copies the set of calls that it has placed, so one search of n calls
  takes memory in proportion to n².

  Calls are sorted by their position in the list. A cut comes only after an answered append, whose reply
  fixes the list at that point. And there is no cut if some call after it ended before some call before
  it began. So every breach of real-time order stays within one piece, where the search finds it."
  [size history]
  (let [history (vec history)
        spans   (sort-by (juxt :position :adds) (spans history))
        open?   (not= (count history) (* 2 (count (filter #(= :invoke (:type %)) history))))]
    (if (or open? (empty? spans) (not-every? :position spans))
      [history]
      (->> (map vector spans (cons false (cuts spans)))
           (reduce (fn [pieces [span after-cut?]]
                     (if (and after-cut? (<= size (count (peek pieces))))
                       (conj pieces [span])
                       (conj (pop pieces) (conj (peek pieces) span))))
                   [[]])
           (map #(mapv history (sort (mapcat (juxt :start :end) %))))))))

(def ^:private piece-size 500)

(defn plan
  "How to search a history: the :initial list, and the :pieces."
  [history]
  (let [{:keys [initial history]} (compact history)]
    {:initial initial, :pieces (pieces piece-size history)}))

(defn labels
  "Short names for values and states in a diagram. Of the prefix that all the lists share, only the last
  entry is shown."
  [op-values states]
  (let [shown? (some-fn sequential? interned/interned?)
        lists  (filter shown? (concat (map :list op-values) states))
        shared (count (when (seq lists) (take-while true? (apply map = lists))))
        brief  #(words/excerpt % (max 0 (dec shared)))]
    {:state brief
     :value (fn [{:keys [list length expect_length] :as value}]
              (str/join " " (concat (values value)
                                    (when expect_length ["at" expect_length])
                                    (when length ["refused at" length])
                                    (when (shown? list) [(brief list)]))))}))
