(ns jepsen.paxosd.check.watches
  "What watchers must see. Plain Clojure, so that it is tested without Jepsen.

  A watch is an answered call with the :key of its list, the index that it asked to
  start :after (nil for the beginning), the node that it :resumes from, the time at
  which it :opened, and its :events, each [index value]. Accesses are as in
  jepsen.paxosd.check.lists."
  (:require [jepsen.paxosd.calls :as calls]))

(defn- out-of-step [{:keys [after events]}]
  (first (for [[due [index]] (map vector (iterate inc (inc (or after -1))) events)
               :when (not= due index)]
           (str "got index " (pr-str index) " when " due " was due"))))

(defn- wrong-value
  "An append of unknown outcome may land after the last reply that shows the list."
  [{:keys [events]} accesses]
  (let [entries (vec (apply max-key count [] (keep :list accesses)))
        unknown (set (mapcat :values (filter #(= :info (:type %)) accesses)))]
    (first (for [[index value] events
                 :when (if (contains? entries index) (not= value (entries index)) (not (unknown value)))]
             (str "got " (pr-str value) " at index " index ", where the list has "
                  (pr-str (get entries index 'nothing)))))))

(defn- cut-short [{:keys [final? events]} accesses]
  (when final?
    (when-let [value (first (remove (set (map second events)) (mapcat :values (filter calls/success? accesses))))]
      (str "never got " value ", though it began after healing"))))

(defn flaw
  "The first watch with a gap, a repeat or a wrong value, or nil. It has the :key, the
  :time and the :words."
  [watches accesses]
  (let [by-key (group-by :key accesses)]
    (first (for [{:keys [key node end] :as watch} watches
                 :let  [words (or (out-of-step watch) (wrong-value watch (by-key key)) (cut-short watch (by-key key)))]
                 :when words]
             {:key key, :time end, :words (str "a watcher (" node ") " words)}))))

(defn coverage
  "How many watches got events after they had :resumed on another node, and how many
  events were :live, from appends that were sent once the stream was open."
  [watches accesses]
  (let [sent (into {} (for [access accesses, value (:values access)] [value (:start access)]))]
    {:resumed (count (filter #(and (seq (:events %)) (:resumes %) (not= (:node %) (:resumes %))) watches))
     :live    (count (for [{:keys [opened events]} watches
                           [_ value] events
                           :when (< opened (sent value 0))]
                       value))}))
