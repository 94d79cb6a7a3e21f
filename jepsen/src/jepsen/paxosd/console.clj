(ns jepsen.paxosd.console
  "What the screen shows during a test: warnings, and a line of progress every few seconds. All that
  Jepsen logs, the operations included, goes to jepsen.log."
  (:require [clojure.tools.logging :refer [info]]
            [jepsen.generator :as gen]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.startup :as startup]
            [jepsen.paxosd.words :as words]
            [jepsen.store :as store]
            [unilog.config :as unilog])
  (:import (ch.qos.logback.classic.filter ThresholdFilter)
           (ch.qos.logback.classic.spi ILoggingEvent ThrowableProxy)
           (ch.qos.logback.core ConsoleAppender)
           (ch.qos.logback.core.filter Filter)
           (ch.qos.logback.core.spi FilterReply)
           (java.util.concurrent Executors TimeUnit)))

(defn- no-startup-failures
  "A log filter that drops startup failures. Jepsen would show them as crashes, and jepsen.paxosd.cli
  prints them in words."
  []
  (proxy [Filter] []
    (decide [^ILoggingEvent event]
      (if (some-> ^ThrowableProxy (.getThrowableProxy event) .getThrowable startup/failure?)
        FilterReply/DENY
        FilterReply/NEUTRAL))))

(defmethod unilog/build-appender ::warnings [config]
  (assoc config :appender (doto (ConsoleAppender.)
                            (.addFilter (no-startup-failures))
                            (.addFilter (doto (ThresholdFilter.) (.setLevel "WARN") .start)))))

(defn quiet!
  "Keeps Jepsen's log off the screen. Jepsen has no option for this, and sets its
  logging up anew for each test."
  []
  (alter-var-root #'store/console-appender assoc :appender ::warnings)
  (store/stop-logging!))

(defn say
  "Prints a line, and logs it."
  [& parts]
  (let [line (apply str parts)]
    (info line)
    (locking say (println line))))

;;; Progress

(def ^:private max-lines 30)
(def ^:private min-interval-seconds 5)

(defn- observe
  "Counts an event of the history. The nemesis's invocations and completions are both :info, so they are
  told apart by coming in turn."
  [{:keys [nemesis-busy?] :as state} {:keys [type final?] :as event}]
  (cond (= :sleep type) state

        (history/nemesis? event)
        (cond-> (update state :nemesis-busy? not)
          nemesis-busy? (update :conditions faults/conditions-after event))

        final? (assoc state :finished? true)
        :else  (update-in state [:counts type] (fnil inc 0))))

(defn- report [{:keys [counts conditions nemesis-busy? due finished?] :as state} {:keys [nodes time-limit]} time]
  (let [interval (history/nanos (max min-interval-seconds (/ time-limit max-lines)))
        total    #(words/number (get counts % 0))]
    (if (or finished? (< time (or due interval)))
      state
      (do (say (format "%5d s  %s answered, %s failed, %s unknown; %s%s"
                       (quot time (history/nanos 1)) (total :ok) (total :fail) (total :info)
                       (faults/describe nodes conditions) (if nemesis-busy? ", changing" "")))
          (assoc state :due (* interval (inc (quot time interval))))))))

(defrecord Progress [inner state]
  gen/Generator
  (op [_ test context]
    (when-let [[op inner] (gen/op inner test context)]
      [op (Progress. inner state)]))

  (update [_ test context event]
    (Progress. (gen/update inner test context event)
               (-> state (observe event) (report test (:time event))))))

(defn with-progress
  "Makes a generator report the run's progress. It must wrap the test's whole generator, because only
  that is told of every event exactly once."
  [generator]
  (->Progress generator {:conditions {}}))

(defn searched!
  "Notes that Knossos has searched n more calls."
  [test n]
  (some-> (::searched test) (swap! + n)))

(defn check-with-progress
  "Returns (check test), and reports its progress meanwhile. `calls` is the number of calls in the
  history."
  [test calls check]
  (let [start    (System/nanoTime)
        searched (atom 0)
        timer    (Executors/newSingleThreadScheduledExecutor)
        report   #(say (format "%5d s  " (quot (- (System/nanoTime) start) (history/nanos 1)))
                       (if (pos? @searched)
                         (str "Knossos has searched " (words/number @searched) " of " (words/number calls) " calls")
                         "still checking"))]
    (say "Checking the history of " (words/counted calls "call" "calls"))
    (.scheduleWithFixedDelay timer (bound-fn* report) min-interval-seconds min-interval-seconds TimeUnit/SECONDS)
    (try (let [results (check (assoc test ::searched searched))]
           (say "Checked in " (words/seconds (- (System/nanoTime) start)))
           results)
         (finally (.shutdownNow timer)))))
