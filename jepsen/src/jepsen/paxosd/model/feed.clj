(ns jepsen.paxosd.model.feed
  "What a group of lists may answer when some of them are feeds. Plain Clojure, so that it is
  tested without Jepsen.

  An operation's :value, and what its reply adds:

    :append, :txn  :appends, each [list value]  :indexes and :slot; or :refused?
    :set-feed      :list, :prefix               nothing; or :refused?, at the limit of feeds
    :unset-feed    :list
    :trim          :list, :before               :refused?, true or false
    :delete        :list
    :read          :lists                       :shown and :slot
    :read-feed     :lists                       :shown

  :shown maps the name of each list to its :length, and its :entries from the index :from.

  A state holds no entries. If it did, each order of concurrent appends would be a different state to
  search. Instead, since the entry at an index never changes, the initial state has what the history's
  reads have :seen at each index. An append is legal only if it agrees with what was seen at the index
  that it takes, in its own list and in each feed."
  (:require [clojure.string :as str]))

(def ^:private window
  "How many of the newest entries a plain read shows."
  1000)

(defn- sightings
  "Each [list index entry] that the replies show."
  [op-values]
  (for [value                         op-values
        [list {:keys [from entries]}] (:shown value)
        :when                         (and (integer? from) (vector? entries))
        [offset entry]                (map-indexed vector entries)]
    [list (+ from offset) entry]))

(defn plan
  "How to search a history: in one piece, from a state that has what its reads have :seen."
  [history]
  {:pieces  [history]
   :initial {:lengths {}, :firsts {}, :prefixes {}, :slot 0
             :seen    (reduce (fn [seen [list index entry]] (update seen [list index] (fnil conj #{}) entry))
                              {} (sightings (map :value history)))}})

(defn- length [state list] (get-in state [:lengths list] 0))

(defn- first-kept [state list] (get-in state [:firsts list] 0))

(defn- feed? [state list] (contains? (:prefixes state) list))

(defn- describe [entry]
  (if (and (map? entry) (= #{:list :index :value} (set (keys entry))))
    (str (pr-str (:value entry)) " from " (:list entry) "[" (:index entry) "]")
    (pr-str entry)))

;; Each function from here to follow-log returns the next state. A state with :illegal keeps the first reason
;; for which the operation is not legal.

(defn- illegal [state & why]
  (update state :illegal #(or % (apply str why))))

(defn- put [state list entry]
  (let [index  (length state list)
        others (seq (disj (get (:seen state) [list index]) entry))]
    (cond-> (assoc-in state [:lengths list] (inc index))
      others (illegal "it puts " (describe entry) " at index " index " of " list
                      ", where a read shows " (describe (first others))))))

(defn- append-one [state [[list value] told]]
  (let [index (length state list)]
    (reduce (fn [state [feed prefix]]
              (cond-> state (str/starts-with? list prefix) (put feed {:list list, :index index, :value value})))
            (cond-> state
              (not (contains? (hash-set ::unknown index) told)) (illegal "the reply shows another index")
              :always                                           (put list value))
            (:prefixes state))))

(defn- append [state {:keys [appends indexes refused?] :as reply}]
  (let [to-feed?  (some #(feed? state (first %)) appends)
        accepted? (contains? reply :indexes)]
    (cond (and to-feed? accepted?) (illegal state "a feed took an append")
          to-feed?                 state
          refused?                 (illegal state "the append was refused without cause")
          :else                    (reduce append-one state
                                           (map vector appends (if accepted? (concat indexes (repeat nil)) (repeat ::unknown)))))))

(defn- trim [state {:keys [list before refused?] :as reply}]
  (let [past-end? (< (length state list) before)]
    (cond (and (contains? reply :refused?) (not= refused? past-end?)) (illegal state "a trim is refused just when it is past the end")
          past-end?                                                   state
          :else (assoc-in state [:firsts list] (max before (first-kept state list))))))

(defn- show
  "Checks what a reply shows of one list. The reply to a transaction is late?: the server reads its
  entries after the transaction has taken effect, so a later trim may have removed some."
  [late? state [list {:keys [from entries], shown :length}]]
  (let [due (max (first-kept state list) (if late? 0 (- (length state list) window)))]
    (cond (not (and (integer? from) (integer? shown) (vector? entries)))
          (illegal state "the reply lacks a part of " list)

          (not= shown (length state list))
          (illegal state "the reply gives " list " the length " shown ", and not " (length state list))

          (not ((if late? <= =) due from))
          (illegal state "the reply has " list " from index " from ", and not from " due)

          (not ((if late? <= =) (+ from (count entries)) shown))
          (illegal state "the reply shows too few or too many entries of " list)

          :else state)))

(defn- follow-log
  "Checks that slots never go down. So a feed must have the order of the log, even for calls that overlap
  in time."
  [state {:keys [slot] :as reply}]
  (cond (not (contains? reply :slot)) state
        (not (integer? slot))         (illegal state "the reply lacks its slot")
        (< slot (:slot state))        (illegal state "slot " slot " comes before slot " (:slot state) " in the log")
        :else                         (assoc state :slot slot)))

(defn step
  "Returns {:state the-lists-after-op}, or {:illegal why}."
  [state {:keys [f], {:keys [list prefix refused? shown] :as reply} :value}]
  (let [state (follow-log state reply)
        state (case f
                (:append :txn)     (append state reply)
                :set-feed          (if refused? state (assoc-in state [:prefixes list] prefix))
                :unset-feed        (update state :prefixes dissoc list)
                :trim              (trim state reply)
                :delete            (-> (update state :prefixes dissoc list) (assoc-in [:firsts list] (length state list)))
                (:read :read-feed) (reduce (partial show (= :read f)) state shown))]
    (if (:illegal state) (select-keys state [:illegal]) {:state state})))

(defn coverage
  "Takes the :value of each answer. Counts the feeds that reads have shown to merge several lists,
  the copies of what transactions appended, and the appends that feeds refused."
  [answers]
  (let [copies  (filter (comp map? peek) (distinct (sightings answers)))
        in-txns (set (for [{:keys [appends]} answers, :when (next (distinct (map first appends))), [_ value] appends]
                       value))]
    {:feeds-of-several-lists   (count (filter #(next (distinct (map (comp :list peek) %))) (vals (group-by first copies))))
     :copies-from-transactions (count (filter (comp in-txns :value peek) copies))
     :appends-refused-by-feeds (count (filter (every-pred :appends :refused?) answers))}))

(defn labels
  "Names values and states by their lists and lengths."
  [_ _]
  (let [lengths #(str/join " " (for [[list length] (sort-by key %)] (str list ":" length)))]
    {:state (comp lengths :lengths)
     :value (fn [{:keys [appends list prefix before shown slot refused?]}]
              (str/join " " (remove nil? [(some->> appends (map #(str (second %) "→" (first %))) (str/join " "))
                                          list (some-> prefix pr-str) before
                                          (some-> shown (update-vals :length) lengths)
                                          (some->> slot (str "in slot "))
                                          (when refused? "refused")])))}))
