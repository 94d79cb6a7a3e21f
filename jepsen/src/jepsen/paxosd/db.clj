(ns jepsen.paxosd.db
  "Installs, starts, signals and wipes paxosd on a node. Processes are found by
  pid file only."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [warn]]
            [jepsen.control :as c]
            [jepsen.db :as db]
            [jepsen.paxosd.build :as build]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.shell :refer [as-root]]
            [jepsen.paxosd.verdict :as verdict]
            [jepsen.util :as util])
  (:import (java.nio.file Files)
           (java.nio.file.attribute FileAttribute)))

(def log-name "paxosd.log")

(def ^:private dir "/opt/paxosd-jepsen")
(def ^:private binary (str dir "/paxosd"))
(def ^:private data-dir (str dir "/data"))
(def ^:private log-file (str dir "/" log-name))

(def ^:private pid-file
  "Under /run, which a reboot empties, so that it never names a stranger."
  "/run/paxosd-jepsen.pid")

(def ^:private startup-ms 30000)

(defn- position [test node]
  (.indexOf ^java.util.List (:nodes test) node))

(defn member-id
  "A node's name in the cluster: n1, n2 and so on, whatever its host is called."
  [test node]
  (str "n" (inc (position test node))))

(defn- address [node]
  (str node ":" client/port))

(defn- mode [test node]
  (if (= :mixed (:mode test))
    (if (even? (position test node)) :leader :leaderless)
    (:mode test)))

(defn- flags
  "sponsor is the node through which this one joined, nil for a founder."
  [test node sponsor]
  [:--id (member-id test node)
   :--listen (address "0.0.0.0")
   :--data data-dir
   :--secret-file (str dir "/secret")
   :--token-file (str dir "/token")
   :--mode (mode test node)
   :--checkpoint-slots (:checkpoint-slots test)
   (if sponsor
     [:--join (str "http://" (address sponsor)) :--advertise (address node)]
     [:--peers (str/join "," (for [peer (:nodes test)] (str (member-id test peer) "=" (address peer))))])])

(def ^:private note-exit
  "A shell prefix. Killing removes the pid file, so one that outlives its process
  (status 1) means that paxosd stopped unasked."
  (c/lit (str "start-stop-daemon --status --pidfile " pid-file "; "
              "if [ $? = 1 ]; then echo '" verdict/exited-line "' >> " log-file "; rm " pid-file "; fi;")))

(defn- daemon! [test & args]
  (as-root test
    (c/exec note-exit :start-stop-daemon :--quiet :--oknodo :--pidfile pid-file args)))

(defn- signal!
  "Returns `effect` if there was a process to take the signal, or else :not-running."
  [test effect & args]
  (as-root test
    (let [output (c/exec note-exit "test" :-e pid-file c/&& :echo :running (c/lit ";")
                         :start-stop-daemon :--quiet :--oknodo :--pidfile pid-file :--stop args)]
      (if (= "running" output) effect :not-running))))

(defn- upload-credential! [kind credential]
  (let [local  (Files/createTempFile "paxosd" nil (make-array FileAttribute 0))
        remote (str dir "/" (name kind))]
    (try (spit (.toFile local) credential)
         (c/upload (str local) remote)
         (c/exec :chmod "600" remote)
         (finally (Files/delete local)))))

(defn- install! [test]
  (let [local (or (:binary test) (build/binary! (:bug test) (c/exec :uname :-m)))]
    (as-root test
      (c/exec :install :-d :-m "755" dir c/&& :install :-m "644" "/dev/null" log-file)
      (c/upload local binary)
      (c/exec :chmod "755" binary)
      (doseq [[kind credential] client/credentials]
        (upload-credential! kind credential)))))

(defn ready?
  "True if the node says that an append sent to it can succeed now."
  [test node]
  (some? (client/inspect! test node "/readyz")))

(defrecord DB [sponsors]
  db/DB
  (setup! [this test node]
    (net/install! test)
    (install! test)
    (when (= node (first (:nodes test)))
      (console/say "Starting the nodes"))
    (db/start! this test node)
    ;; A cluster that never gets ready is for the checkers to fail, with its logs.
    (when-not (client/poll startup-ms #(ready? test node))
      (warn node "is not ready; testing it anyway")))

  (teardown! [this test node]
    (db/kill! this test node)
    (net/uninstall! test)
    (as-root test (c/exec :rm :-rf (c/lit (str dir "/*")))))

  db/Kill
  (start! [_ test node]
    (daemon! test :--start :--background :--no-close :--make-pidfile :--startas binary
             :-- :serve (flags test node (@sponsors node)) :>> log-file (c/lit "2>&1"))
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
    (let [leaders (set (util/real-pmap #(:leader (client/inspect! test % "/status")) (:nodes test)))]
      (filterv #(leaders (member-id test %)) (:nodes test))))

  db/LogFiles
  (log-files [_ _ _]
    {log-file log-name}))

(defn db []
  (->DB (atom {})))

(defn wipe!
  "Kills a node, empties its data directory and starts it with its usual flags."
  [{:keys [db] :as test} node]
  (c/with-node test node
    (db/kill! db test node)
    (as-root test (c/exec :rm :-rf data-dir))
    (db/start! db test node)))

(defn rejoin!
  "Wipes a node that was removed, and has it join through sponsor from now on."
  [test node sponsor]
  (swap! (:sponsors (:db test)) assoc node sponsor)
  (wipe! test node))
