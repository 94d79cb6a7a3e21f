(ns jepsen.paxosd.tool
  "Runs the programs of tools/ in the background on the current node."
  (:require [jepsen.control :as c]
            [jepsen.paxosd.build :as build]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.shell :refer [as-root]]))

(def ^:private startup-ms 10000)

(defn- log-file [tool] (layout/path (str tool ".log")))

(defn- daemon [tool]
  [:start-stop-daemon :--quiet :--pidfile (str "/run/paxosd-jepsen-" tool ".pid")])

(defn install! [test tool]
  (let [local (build/tool! tool (c/exec :uname :-m))]
    (as-root test
      (c/upload local (layout/path tool))
      (c/exec :chmod "755" (layout/path tool)))))

(defn output
  "What the tool has printed since it last started."
  [test tool]
  (as-root test (c/exec :cat (log-file tool))))

(defn start!
  "Starts the tool and waits for its first line, which must be \"ready\"."
  [test tool & args]
  (as-root test
    (c/exec (daemon tool) :--start :--background :--no-close :--make-pidfile :--startas (layout/path tool)
            :-- args :> (log-file tool) (c/lit "2>&1")))
  (let [said (client/poll startup-ms #(not-empty (output test tool)))]
    (when (not= "ready" said)
      (throw (ex-info (str tool " did not start on " c/*host* ": " said) {})))))

(defn signal!
  "Throws if the tool is not running."
  [test tool signal]
  (as-root test (c/exec (daemon tool) :--stop :--signal signal)))

(defn stop!
  "Ends the tool, if it is running."
  [test tool]
  (as-root test (c/exec (daemon tool) :--stop :--oknodo :--retry "TERM/10/KILL/5" :--remove-pidfile)))
