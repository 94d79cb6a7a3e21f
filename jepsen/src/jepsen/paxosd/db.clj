(ns jepsen.paxosd.db
  "Installs, starts, signals and wipes the server on a node. Processes are found
  by pid file only."
  (:require [clojure.tools.logging :refer [warn]]
            [jepsen.control :as c]
            [jepsen.db :as db]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.disk :as disk]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.shell :refer [as-root]]
            [jepsen.paxosd.verdict :as verdict]
            [jepsen.util :as util])
  (:import (java.nio.file Files)
           (java.nio.file.attribute FileAttribute)))

(def log-name "paxosd.log")

(def ^:private binary (layout/path "paxosd"))
(def ^:private log-file (layout/path log-name))

(def ^:private pid-file
  "Under /run, which a reboot empties, so that it never names a stranger."
  "/run/paxosd-jepsen.pid")

(def ^:private startup-ms 30000)

(def ^:private note-exit
  "A shell prefix. Killing removes the pid file, so one that outlives its process
  (status 1) means that the server stopped unasked."
  (c/lit (str "start-stop-daemon --status --pidfile " pid-file "; "
              "if [ $? = 1 ]; then echo '" verdict/exited-line "' >> " log-file "; rm " pid-file "; fi;")))

(defn- daemon! [test & args]
  (as-root test
    (c/exec note-exit :env (str "PAXOSD_FAULTS=" layout/dir) :start-stop-daemon :--quiet :--oknodo :--pidfile pid-file args)))

(defn- signal!
  "Returns `effect` if there was a process to take the signal, or else :not-running."
  [test effect & args]
  (as-root test
    (let [output (c/exec note-exit "test" :-e pid-file c/&& :echo :running (c/lit ";")
                         :start-stop-daemon :--quiet :--oknodo :--pidfile pid-file :--stop args)]
      (if (= "running" output) effect :not-running))))

(defn- upload-credential! [kind credential]
  (let [local  (Files/createTempFile "paxosd" nil (make-array FileAttribute 0))
        remote (layout/path (name kind))]
    (try (spit (.toFile local) credential)
         (c/upload (str local) remote)
         (c/exec :chmod "600" remote)
         (finally (Files/delete local)))))

(defn- install! [test server]
  (let [local ((:program server) test (c/exec :uname :-m))]
    (as-root test
      (c/exec :install :-d :-m "755" layout/dir layout/data-dir c/&& :install :-m "644" "/dev/null" log-file)
      (c/upload local binary)
      (c/exec :chmod "755" binary)
      (doseq [[kind credential] ((:credentials server))]
        (upload-credential! kind credential)))))

(defrecord DB [server sponsors]
  db/DB
  (setup! [this test node]
    (net/install! test)
    (install! test server)
    (when (:power (:faults test)) (disk/install! test))
    (when (:slow (:faults test)) (net/install-lag! test))
    (when (= node (first (:nodes test)))
      (console/say "Starting the nodes"))
    (db/start! this test node)
    ;; A cluster that never gets ready is for the checkers to fail, with its logs.
    (when-not (client/poll startup-ms #((:ready? server) test node))
      (warn node "is not ready; testing it anyway")))

  (teardown! [this test node]
    (db/kill! this test node)
    (net/uninstall! test)
    (disk/uninstall! test)
    (as-root test (c/exec :rm :-rf (c/lit (layout/path "*")))))

  db/Kill
  (start! [_ test node]
    (daemon! test :--start :--background :--no-close :--make-pidfile :--startas binary
             :-- ((:args server) test node (@sponsors node)) :>> log-file (c/lit "2>&1"))
    :started)

  (kill! [_ test _]
    (signal! test :killed :--retry "KILL/30" :--remove-pidfile))

  db/Pause
  (pause! [_ test _]
    (signal! test :paused :--signal :STOP))

  (resume! [_ test _]
    (signal! test :resumed :--signal :CONT))

  db/Primary
  (setup-primary! [_ _ _])

  (primaries [_ test]
    (let [leaders (set (util/real-pmap #(:leader ((:inspect! server) test % "/status")) (:nodes test)))]
      (filterv #(leaders (layout/member-id test %)) (:nodes test))))

  db/LogFiles
  (log-files [_ _ _]
    {log-file log-name}))

(defn db
  "Takes a server, such as jepsen.paxosd.server.paxosd/server."
  [server]
  (->DB server (atom {})))

(defn kill-without-waiting!
  "Sends SIGKILL on the current node. Returns :killed or :not-running. await-death!
  must come next."
  [test]
  (signal! test :killed :--signal :KILL))

(defn await-death! [test]
  (as-root test
    (c/exec :start-stop-daemon :--quiet :--oknodo :--pidfile pid-file :--stop :--retry "KILL/30"
            c/&& :rm :-f pid-file)))

(defn while-stopped!
  "Kills a node, calls f there as root, and starts it with its usual flags. Returns f's result."
  [{:keys [db] :as test} node f]
  (c/with-node test node
    (db/kill! db test node)
    (let [result (as-root test (f))]
      (db/start! db test node)
      result)))

(defn wipe!
  "Restarts a node with an empty data directory."
  [test node]
  (while-stopped! test node #(c/exec :find layout/data-dir :-mindepth 1 :-delete)))

(defn rejoin!
  "Wipes a node that was removed, and has it join through sponsor from now on."
  [test node sponsor]
  (swap! (:sponsors (:db test)) assoc node sponsor)
  (wipe! test node))
