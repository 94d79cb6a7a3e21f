(ns jepsen.paxosd.core
  "Puts a workload, the faults and the checkers together into a test."
  (:require [clojure.string :as str]
            [jepsen.db]
            [jepsen.generator :as gen]
            [jepsen.os :as os]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.foreign :as foreign]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.nemesis :as nemesis]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.feed :as feed]
            [jepsen.paxosd.workload.lock :as lock]
            [jepsen.paxosd.workload.trim :as trim]
            [jepsen.paxosd.workload.txn :as txn]
            [jepsen.paxosd.workload.watch :as watch]
            [jepsen.store :as store]))

(def workloads
  "Each takes the options, and returns a :client, a :generator, a :checker, the
  :accesses of a call, and :final-reads, a generator that reads every key that
  was used. If most operations are rightly refused, it has a :success-share.
  If its answers depend on the time, it is :timed?. If its history is not
  checked as it was recorded, (:whole-history test history) gives the one that is."
  {:append append/workload, :unkeyed append/unkeyed-workload, :runs append/runs-workload, :watch watch/workload
   :txn    txn/workload,    :lock    lock/workload,    :lease lock/lease-workload
   :trim   trim/workload,   :guarded lock/guarded-workload, :feed feed/workload})

;;; The generator

(defn- gap
  "The nanoseconds after an operation: none, unless it ends its burst."
  [rate size]
  (if (< (rand size) 1)
    (history/nanos (rand (/ (* 2 size) rate)))
    0))

(defrecord Bursts [rate size due inner]
  gen/Generator
  (op [this test context]
    (when-let [[op inner] (gen/op inner test context)]
      (if (= :pending op)
        [op (assoc this :inner inner)]
        (let [time (max due (:time op))]
          [(assoc op :time time) (assoc this :inner inner, :due (+ time (gap rate size)))]))))

  (update [this test context event]
    (assoc this :inner (gen/update inner test context event))))

(defn- in-bursts
  "About `rate` operations a second, in bursts whose mean size is `size`."
  [rate size generator]
  (->Bursts rate size 0 generator))

(defrecord TimeLimit [length opened start inner]
  gen/Generator
  (op [this test context]
    (when-let [[op inner] (gen/op inner test context)]
      (if (= :pending op)
        [op (assoc this :inner inner)]
        (let [start (or start (:time op))]
          (when (or (not (realized? opened))
                    (< (:time op) (max (+ start length) (+ @opened (quot length 2)))))
            [op (assoc this :inner inner, :start start)])))))

  (update [this test context event]
    (assoc this :inner (gen/update inner test context event))))

(defn- under-faults
  "Runs clients for about `seconds`, beside a nemesis that does its opening and then the rest."
  [seconds clients opening faults]
  (let [opened (promise)
        note   (fn [_ context] (deliver opened (:time context)) nil)]
    (->TimeLimit (history/nanos seconds) opened nil
                 (gen/nemesis [opening (gen/synchronize note) faults] clients))))

(def ^:private calm-seconds
  "Clients run alone for this long, so that the first fault meets a busy cluster."
  2)

(defn- hold-seconds
  "Long enough for a stall to fail the run, unless that is over a third of the run."
  [{:keys [stall-time time-limit]}]
  (min (+ run/settle-seconds stall-time 1) (/ time-limit 3.0)))

(defn- announce
  "A generator of nothing, which says that its turn has come."
  [message]
  (delay (console/say message) nil))

(defn- generator
  "Work under faults; healing; then one client of each node reads everything, so
  that a late loss shows too."
  [{:keys [nodes concurrency rate time-limit]} workload faults]
  (console/with-progress
   (gen/phases
    (under-faults time-limit
                  (in-bursts rate concurrency (:generator workload))
                  [(gen/sleep calm-seconds) (:opening faults)]
                  (:generator faults))
    (announce "Healing, then reading everything from every node")
    (gen/nemesis (:final-generator faults))
    (->> (gen/each-thread (:final-reads workload))
         (gen/map #(assoc % :final? true))
         (gen/on-threads (set (range (count nodes))))))))

;;; The test

(defn- test-name [{:keys [workload mode nemesis bug foreign?]}]
  (str/join "." (cond-> [(name workload) (if foreign? "foreign" (name mode)) (str/join "+" (map name nemesis))]
                  bug (conj bug))))

;; A test's own :nonserializable-keys would not do. `analyze` takes those from the store, where an
;; older version of the suite may have put them.
(alter-var-root #'store/default-nonserializable-keys into [:container :node-url :appends])

(defn paxosd-test
  "A Jepsen test, from the options of jepsen.paxosd.options."
  [{:keys [foreign?] :as opts}]
  (let [server   (if foreign? foreign/server db/paxosd)
        db       (if (:urls opts) jepsen.db/noop (db/db server))
        workload ((if foreign? foreign/workload (workloads (:workload opts))) opts)
        chosen   (faults/chosen opts)
        faults   (nemesis/package {:server   server
                                   :db       db
                                   :nodes    (:nodes opts)
                                   :timed?   (:timed? workload)
                                   :faults   chosen
                                   :interval (:nemesis-interval opts)
                                   :hold     (hold-seconds opts)
                                   :mode     (:mode opts)})]
    (merge opts
           {:name                 (test-name opts)
            :faults               chosen
            :os                   os/noop
            :db                   db
            :net                  net/net
            :client               (:client workload)
            :appends              (foreign/append-state opts)
            :probes               (history/journal)
            :nemesis              (:nemesis faults)
            :generator            (generator opts workload faults)
            :checker              (checker/checker opts workload faults)
            :logging              {:overrides {"knossos" :warn, "net.schmizz" :warn
                                               "jepsen.store" :warn, "jepsen.independent" :warn}}})))
