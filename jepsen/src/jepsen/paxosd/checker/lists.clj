(ns jepsen.paxosd.checker.lists
  "Finds replies about append-only lists that cannot all be right, and says why in words. Also checks the
  final reads, and what watchers saw.

  The checks take accesses. An access is a call, or one step of a transaction, with these parts:

    :key            Which list.
    :values         What an append adds.
    :expect_length  An append's condition, if it has one.
    :index          Where the reply says that the first of the values went.
    :list           The entries that the reply shows, as a vector or an interned list.
    :from           The index of the first of those entries, if the list may have been trimmed.
    :length         The list's length, in a refusal or beside :from.
    :earlier        The entries that the list had before the test.
    :lagging?       True if the reply need not be up to date.

  The work grows with the number of different entries, and not with how many replies show them.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.model.interned :as interned]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.words :as words]))

(defn- where [{:keys [node answered-by]}]
  (str "(" (if answered-by (str answered-by ", sent on by " node) node) ")"))

(defn- who [{:keys [f values probe?] :as access}]
  (str (cond probe? (str "the suite's append of " (first values))
             values (str "the append of " (words/series values))
             :else  ({:trim "a trim", :delete "a deletion", :watch "a watcher"} f "a read"))
       " " (where access)))

(defn- offset [access]
  (if (integer? (:from access)) (:from access) 0))

(defn- with-interned-lists
  "Interns each :list, and replaces a :list that is no list with nil. Lists that begin at different
  indexes go in different trees."
  [accesses]
  (let [root-at (memoize (fn [_] (interned/root)))]
    (mapv #(update % :list (partial interned/of (root-at (offset %)))) accesses)))

(defn- claims
  "What the accesses say about single entries: each claim is that an :index holds a :value. An
  acknowledged append makes a :placed? claim for each of its own values. A reply's list makes a claim
  for each entry, except in a prefix that an earlier list has shown."
  [accesses]
  (let [seen (volatile! #{})]
    (into [] (mapcat (fn [{:keys [values index list] :as access}]
                       (concat (when (and (history/success? access) (integer? index))
                                 (map (fn [index value] {:index index, :value value, :access access, :placed? true})
                                      (iterate inc index) values))
                               (for [prefix (interned/unseen! seen list)]
                                 {:index (+ (offset access) (count prefix) -1), :value (peek prefix), :access access}))))
          accesses)))

(defn- known-entries
  "A map from index to value, of all that the replies about one list tell."
  [accesses]
  (into {} (map (juxt :index :value)) (claims (with-interned-lists accesses))))

(defn- shows? [{:keys [list] :as access} index value]
  (= value (nth list (- index (offset access)) ::nothing)))

(defn- finding
  "The :words for what is wrong, the :calls that show it, the :time by which they had all ended, and the
  :index to look at."
  [calls index & words]
  {:calls calls, :index index, :words (apply str words), :time (reduce max (map :end calls))})

(defn- earliest [findings]
  (first (sort-by :time findings)))

(defn- first-clash
  "The first two claims for which the function `same` gives equal values and `other` does not, or nil."
  [same other claims]
  (let [found (reduce (fn [seen claim]
                        (let [earlier (get seen (same claim) claim)]
                          (if (= (other earlier) (other claim))
                            (assoc seen (same claim) earlier)
                            (reduced [earlier claim]))))
                      {} claims)]
    (when (vector? found) found)))

;;; Contradictions

;; Each function from wrong-ending to stale looks for one kind of contradiction, and returns its earliest
;; finding or nil. It takes the :accesses of one list, in the order in which they ended, and their :claims.

(defn- wrong-ending [{:keys [accesses]}]
  (first (for [{:keys [values index list length] :as access} accesses
               :when (and values list (history/success? access) (not length))
               :let  [start (- (count list) (count values))
                      flaw  (cond (not-every? true? (map #(shows? access %1 %2) (iterate inc start) values))
                                  (str "ends in " (if (zero? (count list)) "nothing" (words/value (peek list)))
                                       ". It must be the list just after that append")

                                  (and (integer? index) (not= index start))
                                  (str "names index " index ", but its list has the value at " start))]
               :when flaw]
           (finding [access] start "the reply to " (who access) " " flaw))))

(defn- phantom-value [{:keys [accesses claims]}]
  (let [senders (into {} (for [access accesses, value (:values access)] [value access]))]
    (earliest (for [{:keys [index value access placed?]} claims
                    :when (and (not placed?) (<= (count (:earlier access)) index))
                    :let  [sender (senders value)
                           flaw   (cond (nil? sender)                     "which nobody appended"
                                        (< (:end access) (:start sender)) "before it was sent"
                                        (or (= :fail (:type sender)) (:refused? sender))
                                        (str "whose append " (:answered-by sender (:node sender)) " had refused"))]
                    :when flaw]
                (finding (if sender [sender access] [access]) index
                         (who access) " shows " (words/value value) ", " flaw)))))

(defn- unmet-length [{:keys [accesses]}]
  (first (for [{:keys [expect_length index] :as access} accesses
               :when (and expect_length (integer? index) (not= expect_length index))]
           (finding [access] index (who access) " expected length " expect_length ", but got index " index))))

(defn- same-index [{:keys [claims]}]
  (when-let [[{:keys [index], v :value, a :access} {w :value, b :access}]
             (first-clash :index :value (filter :placed? claims))]
    (-> (finding [a b] index "appends of " v " " (where a) " and " w " " (where b) " both got index " index)
        (assoc :rivals [v w]))))

(defn- two-values [{:keys [claims]}]
  (when-let [[{:keys [index], v :value, a :access} {w :value, b :access}] (first-clash :index :value claims)]
    (-> (finding [a b] index "index " index " holds " (words/value v) " for " (who a)
                 ", but " (words/value w) " for " (who b))
        (assoc :rivals [v w]))))

(defn- two-places [{:keys [claims]}]
  (when-let [[{:keys [value], i :index, a :access} {j :index, b :access}]
             (first-clash :value :index (remove #(< (:index %) (count (:earlier (:access %)))) claims))]
    (if (and (shows? b i value) (shows? b j value))
      (finding [b] (max i j) (words/value value) " was appended once, but " (who b) " shows it at index "
               (max i j) " as well as " (min i j))
      (finding [a b] (min i j) (words/value value) " is at index " i " for " (who a) ", but at " j " for " (who b)))))

(defn- length-before
  "How long the list was when the access took effect, if its reply tells."
  [{:keys [index list length values lagging?]}]
  (when-not lagging?
    (first (filter integer? [index length (some-> list count (- (count values)))]))))

(defn- length-after [{:keys [values] :as access}]
  (some-> (length-before access) (+ (if (history/success? access) (count values) 0))))

(defn- stale [{:keys [accesses]}]
  (let [answers (filter length-before accesses)
        ;; For each time at which an answer ended, the answer with the longest list so far.
        longest (into (sorted-map) (map vector (map :end answers)
                                        (reductions #(max-key length-after %1 %2) (first answers) (rest answers))))]
    (first (for [later answers
                 :let  [[_ earlier] (first (rsubseq longest < (:start later)))
                        length      (length-before later)]
                 :when (and earlier (< length (length-after earlier)))]
             (finding [earlier later] length (who later) " found " (words/counted length "entry" "entries")
                      ", though " (who earlier) " had already ended with " (words/number (length-after earlier)))))))

(defn- reply-line [index {:keys [start end type list] :as access}]
  (str (words/sentence (who access))
       (if (neg? start)
         ", as the nodes started, "
         (str ", from " (words/seconds start 3) " to " (words/seconds end 3) ", "))
       (cond list            (str "got " (words/excerpt list (max 0 (min (- (count list) 2) (- index (offset access) 1))))
                                  ": " (words/counted (count list) "entry" "entries"))
             (= :ok type)    (if (:refused? access) "was refused" "was answered")
             (:error access) (str "got " (outcome/in-words (:error access)))
             :else           "got no answer")
       "."))

(defn- tally
  "A sentence on how many replies, from which nodes, show each of two rival values at an index. It lets a
  reader tell one stray node from a cluster that has split."
  [accesses {:keys [index rivals]}]
  (let [sides (for [value rivals] (filter #(shows? % index value) accesses))]
    (when (and rivals (every? seq sides))
      (str "Index " index " holds "
           (words/series (map (fn [value side]
                                (str (words/value value) " in " (words/counted (count side) "reply" "replies") " ("
                                     (str/join " " (into (sorted-set) (map #(:answered-by % (:node %))) side)) ")"))
                              rivals sides))
           "."))))

(defn- contradiction-in [accesses]
  (let [accesses (with-interned-lists (sort-by :end accesses))
        evidence {:accesses accesses, :claims (claims accesses)}
        behind   (stale evidence)
        findings (conj (mapv #(% evidence) [wrong-ending phantom-value unmet-length same-index two-values two-places]) behind)]
    ;; A reply that is wrong by itself also clashes with correct replies. It alone must get the blame, so
    ;; among findings of the same time, the finding with the fewest calls wins.
    (when-let [{:keys [calls index rivals time] :as found}
               (first (sort-by (juxt :time (comp count :calls)) (remove nil? findings)))]
      (assoc (select-keys found [:time :words :calls])
             :key     (:key (first calls))
             :details (filterv some? (conj (mapv #(reply-line index %) calls)
                                           ;; If a reply was also stale, a write was lost, and this was no race for one index.
                                           (when (and rivals (= time (:time behind)))
                                             (str (words/sentence (:words behind)) "."))
                                           (tally accesses found)))))))

(defn contradiction
  "The earliest finding that no single order of the accesses can explain, or nil. It has the list's :key,
  the :time at which it showed, the :words, the :calls that are wrong or clash, and lines of :details."
  [accesses]
  (earliest (keep contradiction-in (vals (group-by :key accesses)))))

;;; Final reads

(defn final-reads
  "Every node answered a final read of every key, and showed every value that had been acknowledged by
  then and not trimmed. A key that is not a list, such as a lock, needs only the answer. :unread counts
  the keys for which no node answered."
  [nodes accesses]
  (let [by-key  (group-by :key accesses)
        finals  (into {} (for [access accesses
                               :when  (and (:final? access) (history/ok? access))]
                           [[(:key access) (:node access)] access]))
        wanted  (for [k (sort (keys by-key)), node nodes] [k node])
        missing (remove finals wanted)
        lost    (for [[k node :as read] (filter finals wanted)
                      :let  [{:keys [list from start]} (finals read)]
                      ;; The workload's own check judges a reply that is no list.
                      :when (coll? list)
                      :let  [held (set (seq list))]
                      {:keys [values index end]} (filter history/success? (by-key k))
                      :when (and (< end start) (not (and from index (< index from))))
                      value values
                      :when (not (held value))]
                  [k node value])]
    (merge {:valid? true
            :count  (- (count wanted) (count missing))
            :unread (count (remove (set (map first (keys finals))) (keys by-key)))}
           (cond (empty? wanted)
                 {:valid? false, :concerns :liveness, :why "There was nothing to read."}

                 (seq lost)
                 (let [[k node value] (first lost)]
                   {:valid? false
                    :why    (str "Acknowledged values are missing from final reads, " (count (distinct (map peek lost)))
                                 " in all. The first is " value ", from list " k " on " node ".")})

                 (seq missing)
                 {:valid?   false
                  :concerns :liveness
                  :why      (str (count missing) " of " (count wanted) " final reads got no answer, on "
                                 (words/series (filter (set (map second missing)) nodes)) ".")}))))

;;; Watchers

;; A watch is an answered call with these parts:
;;
;;   :key      Which list.
;;   :after    The index after which it asked to start, or nil for the beginning.
;;   :resumes  The node on which the previous watch of the list ran.
;;   :opened   The time at which its stream opened.
;;   :events   What it got, each [index value].
;;   :first    In place of :opened and :events, if it was told of a trim: where the list begins.

(defn- gap-or-repeat [{:keys [after events]}]
  (first (for [[due [index]] (map vector (iterate inc (inc (or after -1))) events)
               :when (not= due index)]
           (str "got index " (pr-str index) " when " due " was due"))))

(defn- wrong-value
  "At an index that no reply shows, any value of an append of unknown outcome is allowed, since such an
  append may take effect after the last reply."
  [{:keys [events]} accesses]
  (let [entries (known-entries accesses)
        unknown (set (mapcat :values (filter #(= :info (:type %)) accesses)))]
    (first (for [[index value] events
                 :when (if (contains? entries index) (not= value (entries index)) (not (unknown value)))]
             (str "got " (pr-str value) " at index " index ", where the list has "
                  (pr-str (get entries index 'nothing)))))))

(defn- false-trim
  "Checks where a watcher was told that the list begins. Its node may lag, so the index may be too low,
  but never too high."
  [{:keys [after end], told :first} accesses]
  (when told
    (let [due  (inc (or after -1))
          kept (reduce min told (for [access accesses, :when (and (:list access) (< end (:start access)))]
                                  (or (:from access) 0)))]
      (cond (<= told due) (str "was refused index " due ", though the list was said to begin at " told)
            (< kept told) (str "was told that the list begins at " told ", but a later read began at " kept)))))

(defn- cut-short [{:keys [final? events]} accesses]
  (when final?
    (when-let [value (first (remove (set (map second events)) (mapcat :values (filter history/success? accesses))))]
      (str "never got " value ", though it began after healing"))))

(defn- disagreement
  "Checks the entries that only watchers saw. Watchers must agree on each such entry, and must see it at
  one index only and not before it was sent."
  [watches accesses]
  (let [views (for [{:keys [events] :as watch} watches, :when (seq events)]
                (assoc (select-keys watch [:key :node :type :start :end])
                       :f :watch, :lagging? true, :from (ffirst events), :list (mapv second events)))
        found (contradiction (concat accesses views))]
    (when (some :lagging? (:calls found))
      (select-keys found [:key :time :words]))))

(defn watch-flaw
  "The :key, :time and :words of the first watch with a gap, a repeat, a wrong value or a false report of
  a trim, or nil."
  [watches accesses]
  (let [by-key (group-by :key accesses)]
    (or (first (for [{:keys [key node end] :as watch} watches
                     :let  [words (or (gap-or-repeat watch)
                                      (some #(% watch (by-key key)) [wrong-value false-trim cut-short]))]
                     :when words]
                 {:key key, :time end, :words (str "a watcher (" node ") " words)}))
        (disagreement watches accesses))))

(defn watch-coverage
  "Counts the watches that :resumed on another node and got events, and the :live events, whose appends
  were sent after the stream had opened."
  [watches accesses]
  (let [sent (into {} (for [access accesses, value (:values access)] [value (:start access)]))]
    {:resumed (count (filter #(and (seq (:events %)) (:resumes %) (not= (:node %) (:resumes %))) watches))
     :live    (count (for [{:keys [opened events]} watches
                           [_ value] events
                           :when (< opened (sent value 0))]
                       value))}))
