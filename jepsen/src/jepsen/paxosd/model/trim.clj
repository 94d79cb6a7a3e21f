(ns jepsen.paxosd.model.trim
  "Where a list that is trimmed may say that it begins and ends. The list's values are checked by
  jepsen.paxosd.checker.lists. Plain Clojure, so that it is tested without Jepsen.

  An operation's :value, and what its reply adds:

    :append     :value   :index
    :read                :first, :length, :list
    :read-from  :from    :start, :length, :list; or, if that is trimmed, only :first
    :trim       :before  :first, :length; or, if that is past the end, only :length
    :delete              :first, :length
    :retain     :keeps, how many of the newest entries retention must keep, or nil for all

  A read is :settled? if retention has had time to do its work."
  (:require [clojure.string :as str]))

(def initial
  "Retention works in the background, so the model knows only that the list begins somewhere from :first
  to :reach."
  {:length 0, :first 0, :reach 0, :keeps nil})

(defn- expired
  "The index below which retention may drop entries."
  [{:keys [length keeps]}]
  (if keeps (- length keeps) 0))

(defn- change [list f {:keys [before keeps]}]
  (let [list (case f
               :append (update list :length inc)
               :trim   (cond-> list (<= before (:length list)) (update :first max before))
               :delete (assoc list :first (:length list), :keeps nil)
               :retain (assoc list :keeps keeps)
               list)]
    (update list :reach max (:first list) (expired list))))

(defn- flaw
  "Why a reply is illegal, or nil. Takes the list after the operation. The reasons that hold in any order
  of the calls come first, so that the complaint does not depend on the order that the search tried."
  [{:keys [length reach], lowest :first :as list} {:keys [from start before settled?], shown :first :as reply}]
  (let [has? (partial contains? reply)]
    (cond (not-every? integer? (vals (select-keys reply [:index :length :first :start])))
          "the reply lacks a number"

          (and start (not= start from))                          "the reader was moved to another index"
          (and from shown (<= shown from))                       "the read was refused without cause"
          (and (has? :index) (not= (:index reply) (dec length))) "the reply shows another index"
          (and (has? :length) (not= (:length reply) length))     "the reply shows another length"
          (and start (< start lowest))                           "the read got past a trim"
          (and shown (< shown lowest))                           "entries that were dropped are back"
          (and shown (< reach shown))                            "entries were dropped without cause"
          (and shown settled? (< shown (expired list)))          "retention has not dropped what it should"

          (and before (has? :length) (not= (has? :first) (<= before length)))
          "a trim is refused just when it is past the end"

          (and (has? :list) (not= (count (:list reply)) (max 0 (- length (or start shown)))))
          "the reply shows too few or too many entries")))

(defn step
  "Returns {:state the-list-after-op}, or {:illegal why}."
  [list {:keys [f], reply :value}]
  (let [list  (change list f reply)
        shown (:first reply)]
    (if-let [why (flaw list reply)]
      {:illegal why}
      {:state (cond-> list shown (assoc :first shown, :reach (max shown (expired list))))})))

(defn coverage
  "Takes accesses, each with its list's :key and the :first of its reply. Counts the reads and the
  watchers that were told of a trim, and the lists that retention alone has shortened."
  [accesses]
  (let [told (fn [f] (count (filter #(and (= f (:f %)) (:first %)) accesses)))]
    {:reads-told-of-a-trim    (told :read-from)
     :watchers-told-of-a-trim (told :watch)
     :lists-cut-by-retention  (count (for [calls (vals (group-by :key accesses))
                                           :when (not-any? (comp #{:trim :delete} :f) calls)
                                           :when (some #(pos? (or (:first %) 0)) calls)]
                                       calls))}))

(defn labels
  "Names values and states by their indexes."
  [_ _]
  {:state #(str (:first %) "–" (:length %) (some->> (:keeps %) (str " keeps ")))
   :value (fn [value]
            (let [asked (or (some #(get value %) [:value :from :before :keeps]) (when (contains? value :keeps) "all"))
                  told  (for [part [:index :start :first :length], :when (get value part)]
                          (str (name part) " " (get value part)))]
              (str/join " " (concat (when asked [asked]) (when (seq told) ["→" (str/join ", " told)])))))})
