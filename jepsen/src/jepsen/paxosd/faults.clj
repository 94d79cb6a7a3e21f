(ns jepsen.paxosd.faults
  "What the suite knows about faults, apart from how to cause them, which is in jepsen.paxosd.nemesis:
  their names, the limits that keep them within what paxosd promises to survive, and which were in force
  at any time.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.words :as words]))

;;; Which faults a run gets

(def ^:private groups
  {:partition #{:partition-halves :partition-ring :partition-bridge :partition-one}
   :corrupt   #{:corrupt-flip :corrupt-truncate :corrupt-copy}})

(def names
  "What --nemesis accepts, and the faults that each name stands for. :all leaves out
  :partition-leader, which needs a leader."
  (let [all (reduce into #{:kill :pause :packet :slow :power :member :wipe :clock} (vals groups))]
    (into (assoc groups :none #{}, :all all)
          (for [fault (conj all :partition-leader)]
            [fault #{fault}]))))

(def ^:private paxosd-only
  "The faults that need paxosd's routes or know its files."
  (into #{:partition-leader :member :wipe} (:corrupt groups)))

(defn foreign-flag
  "The option that names a server for the suite to run in place of paxosd, or nil."
  [opts]
  (some #(when (opts %) (str "--" (name %))) [:program :image :build]))

(defn- obstacle
  "Why the options rule a fault out, or nil."
  [opts fault]
  (let [flag (foreign-flag opts)]
    (cond (and (= :clock fault) (or flag (:binary opts)))
          (str "needs a paxosd that the suite builds with the tag faults, so it cannot go with " (or flag "--binary"))

          (and flag (paxosd-only fault))
          (str "is for paxosd, and cannot go with " flag))))

(defn- obstacle-to-name [opts name]
  (when (not= :all name)
    (some (partial obstacle opts) (names name))))

(defn possible?
  "True if the options allow this name in --nemesis. :all is always allowed, since it stands for only the
  faults that are possible."
  [opts name]
  (nil? (obstacle-to-name opts name)))

(defn problems
  "What is wrong with the options' :nemesis, in words."
  [opts]
  (for [named (:nemesis opts)
        :let  [why (obstacle-to-name opts named)]
        :when why]
    (str "--nemesis " (name named) " " why)))

(defn chosen
  "The set of faults that the options ask for."
  [opts]
  (into #{} (comp (mapcat names) (remove (partial obstacle opts))) (:nemesis opts)))

(defn- restarts?
  "True if any of the faults restarts a server."
  [faults]
  (boolean (some (into #{:kill :power :member :wipe} (:corrupt groups)) faults)))

;;; Limits on wrong clocks

(def ^:private skew-magnitudes
  "In seconds: one, a minute, a day and ten years."
  [1 60 86400 315360000])

(defn clock-limits
  "The :nodes whose clocks may be wrong in a run, and in which :directions.

  A workload that is not timed? must survive any clocks. A timed workload relies on leases or on
  retention by age, which hold only while the median of the clocks is right: see docs/locks.md. So it
  gets two limits:

    - The wrong clocks are the same minority for the whole run, because a node remembers the last
      reading of a peer that it no longer hears.
    - If servers restart, no clock is set back. A node that has heard only a bare quorum since its
      start goes by the earliest clock of that quorum."
  [{:keys [nodes faults timed?]}]
  {:nodes      (if timed? (take (quot (dec (count nodes)) 2) (shuffle nodes)) nodes)
   :directions (if (and timed? (restarts? faults)) [1] [1 -1])})

(defn draw-skews
  "Picks from one to `most` of the nodes, within the clock-limits. Returns the seconds to add to the
  clock of each."
  [{:keys [nodes directions]} most]
  (into {} (for [node (take (inc (rand-int (min most (count nodes)))) (shuffle nodes))]
             [node (* (rand-nth directions) (rand-nth skew-magnitudes))])))

(defn skew-noticed?
  "True if a node's metrics, which may be nil, show its clock to be over half a second from the median."
  [metrics]
  (let [[_ seconds] (re-find #"(?m)^paxosd_clock_offset_seconds (\S+)$" (str metrics))]
    (boolean (and seconds (< (/ (first skew-magnitudes) 2) (abs (parse-double seconds)))))))

;;; Limits on damage to files

(def ^:private wal-file "wal/paxos.wal")

(defn file-to-damage
  "A random file of the log or the state, or nil. The files' paths are relative to the data directory. If
  log-allowed?, the log is as likely as all the files of the state together."
  [files log-allowed?]
  (some->> [(when log-allowed? (filter #{wal-file} files))
            (filter #(re-matches #"state/[^/]+" %) files)]
           (filter seq)
           seq
           rand-nth
           rand-nth))

(defn differing-bytes
  "Parses the output of `cmp -l`, which counts from 1 and gives values in octal. Returns the :offset of
  each byte that differs, and its :value in the first file."
  [output]
  (for [[_ position value] (re-seq #"(?m)^ *(\d+) +([0-7]+) +[0-7]+$" output)]
    {:offset (dec (parse-long position)), :value (Long/parseLong value 8)}))

;;; Which faults were in force when

;; The conditions are a map of the faults in force, going by what the nemesis reported, and are {} if there
;; are none. :partition maps each node to the nodes that it does not hear. Every other fault maps to the set
;; of nodes that it affects. :away is the node that jepsen.paxosd.nemesis.churn is working on.

(def churn-operations
  "The operations of jepsen.paxosd.nemesis.churn. The :value of each is a list of events, each [node
  what-happened]."
  #{:open-churn :churn :finish-churn})

(defn churn? [call] (contains? churn-operations (:f call)))

(defn- after-churn [conditions [node event]]
  (case event
    :ready           (dissoc conditions :away)
    :removal-refused conditions
    (assoc conditions :away #{node})))

(defn conditions-after
  "The conditions once the nemesis has completed op."
  [conditions {:keys [f value exception] :as op}]
  (let [changed (case (when-not exception f)
                  :start-partition (assoc conditions :partition (into {} (filter (comp seq val)) (second value)))
                  :stop-partition  (dissoc conditions :partition)
                  :start-packet    (assoc conditions :packet (set (:nodes value)))
                  :stop-packet     (dissoc conditions :packet)
                  :start-slow      (assoc conditions :slow (set (:nodes value)))
                  :stop-slow       (dissoc conditions :slow)
                  :start-clock     (assoc conditions :clock (set (keys (:seconds value))))
                  :stop-clock      (dissoc conditions :clock)
                  :cut-power       (assoc conditions :power (set (keys value)))
                  :restore-power   (-> (dissoc conditions :power) (update :kill #(apply disj % (keys value))))
                  :kill            (update conditions :kill (fnil into #{}) (keys value))
                  :start           (dissoc conditions :kill :power)
                  :pause           (update conditions :pause (fnil into #{}) (keys value))
                  :resume          (dissoc conditions :pause)
                  (if (churn? op) (reduce after-churn conditions value) conditions))]
    (into {} (filter (comp seq val)) changed)))

(defn periods
  "The spans of time, :from and :to, in which the :conditions stayed the same. The time that the nemesis
  takes to change the conditions belongs to no period."
  [calls]
  (reduce (fn [periods {:keys [start end] :as call}]
            (let [current (peek periods)
                  next    (conditions-after (:conditions current) call)]
              (if (= next (:conditions current))
                periods
                (conj (pop periods)
                      (assoc current :to start)
                      {:from end, :to Long/MAX_VALUE, :conditions next}))))
          [{:from 0, :to Long/MAX_VALUE, :conditions {}}]
          (filter history/nemesis? calls)))

(defn hindrances
  "The conditions that may keep a node from serving. A node with a wrong clock must still serve."
  [conditions]
  (dissoc conditions :clock))

(defn- hears? [grudge a b]
  (not-any? #{b} (get grudge a)))

(defn quorum
  "A majority of the nodes that all hear each other and that no other hindrance affects, or nil."
  [nodes conditions]
  (let [linked? #(and (hears? (:partition conditions) %1 %2) (hears? (:partition conditions) %2 %1))
        grow    (fn grow [chosen [node & others]]
                  (cond node (or (grow (conj chosen node) (filter #(linked? node %) others))
                                 (grow chosen others))
                        (< (count nodes) (* 2 (count chosen))) chosen))]
    (grow #{} (remove (set (mapcat val (dissoc (hindrances conditions) :partition))) nodes))))

(defn- describe-partition [nodes grudge]
  (let [sides (distinct (for [node nodes] (filter #(hears? grudge node %) nodes)))]
    (str (if (= (count nodes) (reduce + (map count sides))) "partition " "overlapping partition ")
         (str/join " | " (map #(str/join " " %) sides)))))

(def ^:private fault-words
  {:packet "losing packets", :slow "on slow links", :kill "killed", :pause "paused", :power "without power"
   :clock  "with a wrong clock", :away "removed, wiped or damaged"})

(defn describe [nodes conditions]
  (if (empty? conditions)
    "no fault"
    (str/join ", " (for [[fault affected] conditions]
                     (if (= :partition fault)
                       (describe-partition nodes affected)
                       (str (str/join " " (filter affected nodes)) " " (fault-words fault)))))))

(defn- describe-time
  "The conditions at a time, in words. If they began less than two seconds before, the previous
  conditions are the likelier cause of trouble, so those are named too."
  [nodes calls time]
  (let [[begun [next]]     (split-with #(<= (:from %) time) (periods calls))
        [current previous] (reverse begun)
        named              #(describe nodes (:conditions %))]
    (str (named current)
         (cond (< (:to current) time)
               (str ", changing to " (named next))

               (and previous (< (- time (:from current)) (history/nanos 2)))
               (str " (until " (words/seconds (:to previous)) ": " (named previous) ")")))))

(defn describe-finding
  "Sentences that give a finding's :words and the faults in force at its :time. With a noun, such as
  \"list\", they also name the finding's :key."
  [nodes calls noun {:keys [key time words]}]
  (str (if noun (str "In " noun " " key ", " words) (words/sentence words)) ". "
       (if (neg? time)
         "That was while the nodes were starting"
         (str "In force then, at " (words/seconds time) ": " (describe-time nodes calls time)))
       "."))
