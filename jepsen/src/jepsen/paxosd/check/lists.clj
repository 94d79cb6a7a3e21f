(ns jepsen.paxosd.check.lists
  "What the replies about append-only lists show, in words. Plain Clojure, so that
  it is tested without Jepsen.

  An access is a call, or one step of a transaction, with the :key of its list. An
  append has its :values, and any :expect_length. An answer adds the :index of the
  first, or the whole :list, or both; a refusal adds the :length. The :list of a list
  that may be trimmed begins at :from, and comes with the :length."
  (:require [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.words :as words]))

(defn- who [{:keys [f values node]}]
  (str (if values (str "the append of " (words/series values)) ({:trim "a trim", :delete "a deletion"} f "a read"))
       " (" node ")"))

(defn- placed
  "Each [index value access] that an acknowledged append claims."
  [accesses]
  (for [{:keys [values index] :as access} accesses
        :when (and (calls/success? access) (integer? index))
        [offset value] (map-indexed vector values)]
    [(+ index offset) value access]))

(defn- shown
  "Each [index value access] that a reply's list shows."
  [accesses]
  (for [access accesses
        [offset value] (map-indexed vector (:list access))]
    [(+ (or (:from access) 0) offset) value access]))

(defn entries
  "The value at each index that some reply about one list tells of."
  [accesses]
  (into {} (map pop) (concat (placed accesses) (shown accesses))))

(defn- first-clash
  "The first two claims that agree in `same` and differ in `other`."
  [same other claims]
  (let [found (reduce (fn [seen claim]
                        (let [earlier (get seen (same claim) claim)]
                          (if (= (other earlier) (other claim))
                            (assoc seen (same claim) earlier)
                            (reduced [earlier claim]))))
                      {} claims)]
    (when (vector? found) found)))

(defn- same-index [accesses]
  (when-let [[[index v a] [_ w b]] (first-clash first second (placed accesses))]
    [b "appends of " v " (" (:node a) ") and " w " (" (:node b) ") both got index " index]))

(defn- two-values [accesses]
  (when-let [[[index v a] [_ w b]] (first-clash first second (concat (placed accesses) (shown accesses)))]
    [(max-key :end a b) "index " index " holds " (pr-str v) " for " (who a) ", but " (pr-str w) " for " (who b)]))

(defn- two-places [accesses]
  (when-let [[[i value] [j _ access]] (first-clash second first (concat (placed accesses) (shown accesses)))]
    [access (pr-str value) " was appended once, but " (who access) " shows it at index " j " as well as " i]))

(defn- uncalled-for [accesses]
  (let [senders (into {} (for [access accesses, value (:values access)] [value access]))]
    (first (for [[_ value access] (shown accesses)
                 :let  [sender (senders value)
                        flaw   (cond (nil? sender)                     "which nobody appended"
                                     (< (:end access) (:start sender)) "before it was sent"
                                     (or (= :fail (:type sender)) (:refused? sender))
                                     (str "whose append " (:node sender) " had refused"))]
                 :when flaw]
             [access (who access) " shows " (pr-str value) ", " flaw]))))

(defn- unmet [accesses]
  (first (for [{:keys [expect_length index] :as access} accesses
               :when (and expect_length (integer? index) (not= expect_length index))]
           [access (who access) " expected length " expect_length ", but got index " index])))

(defn- length-before
  "How long the list was when the access took effect, if its reply tells."
  [{:keys [index list length]}]
  (first (filter integer? [index length (some-> list count)])))

(defn- length-after [{:keys [values] :as access}]
  (some-> (length-before access) (+ (if (calls/success? access) (count values) 0))))

(defn- stale [accesses]
  (let [answers (filter length-before accesses)]
    (first (for [later   answers
                 :let    [length (length-before later)]
                 earlier (take-while #(< (:end %) (:start later)) answers)
                 :when   (< length (length-after earlier))]
             [later (who later) " found " length " entries, though " (who earlier)
              " had already ended with " (length-after earlier)]))))

(defn contradiction
  "The simplest sign that no one order explains the accesses, or nil. It has the
  :key, the :time at which it showed, and the :words."
  [accesses]
  (let [lists (sort-by #(:end (first %)) (vals (group-by :key (sort-by :end accesses))))]
    (some (fn [sign]
            (when-let [[access & words] (some sign lists)]
              {:key (:key access), :time (:end access), :words (apply str words)}))
          [same-index two-values two-places uncalled-for unmet stale])))

(defn final-reads
  "Every node answered a final read of every key, with every acknowledged value that is
  not trimmed. Keys that are not lists have no :values, and need only the answer."
  [nodes accesses]
  (let [by-key  (group-by :key accesses)
        finals  (into {} (for [access accesses
                               :when  (and (:final? access) (calls/ok? access))]
                           [[(:key access) (:node access)] access]))
        wanted  (for [k (sort (keys by-key)), node nodes] [k node])
        missing (remove finals wanted)
        lost    (for [[k node :as read] (filter finals wanted)
                      :let  [{:keys [list from]} (finals read)
                             held                (set list)]
                      {:keys [values index]} (filter calls/success? (by-key k))
                      :when (not (and from index (< index from)))
                      value values
                      :when (not (held value))]
                  [k node value])]
    (merge {:valid? true, :count (- (count wanted) (count missing))}
           (cond (empty? wanted)
                 {:valid? false, :why "There was nothing to read."}

                 (seq lost)
                 (let [[k node value] (first lost)]
                   {:valid? false
                    :why    (str "Acknowledged values are missing from final reads, " (count (distinct (map peek lost)))
                                 " in all. The first is " value ", from list " k " on " node ".")})

                 (seq missing)
                 {:valid? false
                  :why    (str (count missing) " of " (count wanted) " final reads got no answer, on "
                               (words/series (filter (set (map second missing)) nodes)) ".")}))))
