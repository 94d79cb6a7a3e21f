(ns jepsen.paxosd.check.availability
  "Writes must get through whenever a quorum is up and connected. Plain Clojure, so
  that it is tested without Jepsen.

  Only time with such a quorum counts. It is added up from one period to the next,
  so that short faults hide nothing, and apart for calm and for faults, so that a
  write in a calm period does not vouch for the faults around it."
  (:require [jepsen.paxosd.calls :as calls]
            [jepsen.paxosd.conditions :as conditions]
            [jepsen.paxosd.words :as words]))

(def settle-seconds
  "The start of each period does not count: the nodes have yet to notice it."
  1)

(defn- within [{:keys [from to]} times]
  (filter #(<= from % to) times))

(defn- gaps
  "Cuts a period at the times of its answered writes. A gap that begins at one is :fresh?."
  [{:keys [from to] :as period} times]
  (map-indexed (fn [i [from to]] (assoc period :from from, :to to, :fresh? (pos? i)))
               (partition 2 1 (concat [from] (within period times) [to]))))

(defn- stalls
  "The runs of gaps with no answered write between them, each with its :length."
  [periods times]
  (reduce (fn [stalls {:keys [from to fresh?] :as gap}]
            (let [[earlier stall] (if (or fresh? (empty? stalls))
                                    [stalls {:length 0, :gaps []}]
                                    [(pop stalls) (peek stalls)])]
              (conj earlier (-> stall (update :length + (- to from)) (update :gaps conj gap)))))
          []
          (mapcat #(gaps % times) periods)))

(defn- asked?
  "True if a node of the quorum had a write to do during the stall, besides the one
  that ended it. At a low rate there may be none."
  [writes {:keys [gaps]}]
  (some (fn [{:keys [from to quorum]}]
          (some #(and (quorum (:node %)) (< (:start %) to) (< from (:end %))
                      (not (and (calls/ok? %) (= to (:end %)))))
                writes))
        gaps))

(defn- explain [nodes {:keys [length gaps]}]
  (let [{:keys [from quorum conditions]} (apply max-key #(- (:to %) (:from %)) gaps)]
    (str "No write got through in " (words/seconds length) " with a quorum up and connected. At "
         (words/seconds from) " that was " (words/series (filter quorum nodes)) ", under "
         (conditions/describe nodes conditions) ".")))

(defn check
  "No stall lasted over stall-seconds. If faults ran and no write was answered under
  any of them, yet no stall was that long, there is no verdict."
  [nodes stall-seconds calls]
  (let [work     (calls/work calls)
        writes   (filter #(= :write (:kind %)) work)
        times    (sort (map :end (filter calls/ok? writes)))
        finish   (reduce max 0 (map :start work))
        periods  (for [period (conditions/periods calls)
                       :when  (< (:from period) finish)]
                   (assoc period :to (min finish (:to period))
                          :quorum (conditions/quorum nodes (:conditions period))))
        faulty   (filter (comp seq :conditions) periods)
        counted  (->> (filter :quorum periods)
                      (map #(update % :from + (calls/nanos settle-seconds)))
                      (filter #(< (:from %) (:to %))))
        stalls   (->> (vals (group-by (comp empty? :conditions) counted))
                      (mapcat #(stalls % times))
                      (sort-by :length >))
        too-long (->> stalls
                      (take-while #(< (calls/nanos stall-seconds) (:length %)))
                      (filter #(asked? writes %))
                      first)
        answered (count (mapcat #(within % times) faulty))]
    (merge {:valid? true, :writes-under-faults answered, :longest-stall-ms (quot (:length (first stalls) 0) 1000000)}
           (cond too-long
                 {:valid? false, :why (explain nodes too-long)}

                 (and (seq faulty) (zero? answered))
                 {:valid? :unknown
                  :why    "No write got through under a fault, but no fault left a quorum for long. Run for longer."}))))
