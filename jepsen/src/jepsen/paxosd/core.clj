(ns jepsen.paxosd.core
  "Puts a workload, the nemesis, the generator and the checker together into a Jepsen test."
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
  "Each workload is a function of the options, which returns:

    :client, :generator, :checker  As usual in Jepsen.
    :final-reads    A generator that reads every key that was used.
    :accesses       A function from a call to its accesses, for jepsen.paxosd.checker.lists.
    :success-share  Scales the default of --min-successes, if most operations are rightly refused. Optional.
    :timed?         True if the answers depend on the nodes' clocks. Optional.
    :whole-history  (whole-history test history) is the history to check, in place of the recorded one. Optional."
  {:append  append/workload
   :unkeyed append/unkeyed-workload
   :runs    append/runs-workload
   :watch   watch/workload
   :txn     txn/workload
   :lock    lock/workload
   :lease   lock/lease-workload
   :trim    trim/workload
   :guarded lock/guarded-workload
   :feed    feed/workload})

;;; The generator

(defn- gap
  "The nanoseconds to wait after an operation. The wait is zero unless the operation ends its burst."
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
  "Paces a generator at about `rate` operations a second, in bursts whose mean size is `size`. If
  requests were spread evenly, each would end before the next began, and proposers would hardly ever
  compete."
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
  "Runs the clients for about `seconds`, while the nemesis runs `opening` and then `faults`.

  On slow hosts the opening can take the whole time limit, and the run would pass without the harsher
  faults that follow. So `faults` gets at least half of `seconds`, even if that makes the run longer."
  [seconds clients opening faults]
  (let [opened (promise)
        note   (fn [_ context] (deliver opened (:time context)) nil)]
    (->TimeLimit (history/nanos seconds) opened nil
                 (gen/nemesis [opening (gen/synchronize note) faults] clients))))

(def ^:private calm-seconds
  "Clients run alone for this long, so that the first fault meets a busy cluster."
  2)

(defn- hold-seconds
  "How long the first fault lasts: long enough for a stall to fail the run, but at most a third of the
  time limit."
  [{:keys [stall-time time-limit]}]
  (min (+ run/settle-seconds stall-time 1) (/ time-limit 3.0)))

(defn- announce
  "A generator with no operations, which prints a message when its turn comes."
  [message]
  (delay (console/say message) nil))

(defn- generator
  "The clients work under faults, and the nemesis heals. Then one client of each node reads every key, so
  that a value that was lost late in the run is missed too."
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

;; These keys of a test cannot be stored. Naming them in the test's :nonserializable-keys is not enough:
;; `analyze` reads that list from the store, and an older version of the suite may have stored a shorter one.
(alter-var-root #'store/default-nonserializable-keys into [:container :node-url :appends])

(defn paxosd-test
  "A Jepsen test, from the options of jepsen.paxosd.cli."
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
