(ns jepsen.paxosd.node
  "Runs programs on a node: the server, as a plain program or from an image, and the suite's own programs
  of tools/. A function that takes no node works on the current node of jepsen.control."
  (:require [clojure.java.io :as io]
            [clojure.java.shell :refer [sh]]
            [clojure.string :as str]
            [jepsen.control :as c]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.startup :as startup])
  (:import (java.lang ProcessBuilder$Redirect)))

(defmacro as-root
  "Runs the body's node commands as root. A root login needs no sudo installed."
  [test & body]
  `(binding [c/*sudo* (when (not= "root" (:username (:ssh ~test))) "root")]
     ~@body))

(defn upload!
  "Copies a local file to the current node, and gives the copy a mode such as \"755\"."
  [test local-file path mode]
  (as-root test
    (c/upload local-file path)
    (c/exec :chmod mode path)))

;;; The server's processes

(def ^:private process-mark
  "The limit on file locks by which the suite knows the server's processes.

  A server may fork, leave its session, change its user and clear its environment, but its processes
  still inherit its resource limits. So the server starts with this unusual value for a limit that Linux
  does not enforce."
  770107701)

(def ^:private find-pids
  "A Bash function that sets $pids to the processes with the process-mark, and fails if there are none. A
  process may fork and exit between the listing of /proc and the reading of its limits. So a search that
  finds nothing is repeated until the listing stays the same. The function uses only builtins: starting
  a program takes so long that a forking server could escape every search."
  (str "find_pids() {
     pids= listed=
     for _ in {1..100}; do
       set -- /proc/[0-9]*; [[ $* != \"$listed\" ]] || break; listed=$*
       for dir; do
         limits=; read -rd '' limits 2>/dev/null <$dir/limits
         [[ $limits != *'Max file locks '*' " process-mark " '* ]] || pids+=\" ${dir##*/}\"
       done
       [[ -z $pids ]] || return 0
     done
     return 1
   }"))

(def ^:private stop-seconds 3)
(def ^:private death-seconds 30)

(defn- run-script! [test & parts]
  (as-root test (c/exec* (str find-pids "; " (apply str parts)))))

(defn start-program!
  "Runs a command in the background, with its output added to a file. env has words
  such as NAME=value."
  [test env command log-file]
  (as-root test
    (c/exec* "cd / && prlimit" (str "--locks=" process-mark) "setsid --fork env"
             (str/join " " (map layout/quoted (concat env command))) "</dev/null >>" log-file "2>&1")))

(defn running? [test]
  (= "yes" (run-script! test "if find_pids; then echo yes; fi")))

(defn listeners
  "The node's listening sockets."
  []
  ;; A kernel without IPv6 lacks one table.
  (startup/listeners (c/exec :cat startup/socket-tables (c/lit "2>/dev/null || true"))))

(defn serving? [test]
  (startup/serving? (listeners) (:port test)))

(defn signal-server!
  "Sends :STOP, :CONT or :KILL to every process of the server. :STOP and :KILL are repeated for any
  process that was forked meanwhile. True if the server had any process."
  [test signal]
  (= "yes" (run-script! test
                        "sent=; while find_pids && [ \"$pids\" != \"$sent\" ]; do "
                        "kill -" (name signal) " $pids 2>/dev/null; sent=$pids; "
                        ;; Resumed processes may go on forking for ever, so :CONT is sent only once.
                        (when (= :CONT signal) "break; ")
                        "done; echo ${sent:+yes}")))

(defn await-stop!
  "After :STOP, a process runs on until one of its threads takes the signal. Waits for that, but only for
  stop-seconds, because a process that waits for its disk takes no signal."
  [test]
  (run-script! test
               "deadline=$((SECONDS + " stop-seconds ")); find_pids; for pid in $pids; do "
               "while [ -e /proc/$pid ] && ! grep -qs '^State:.[TZ]' /proc/$pid/task/*/status "
               "&& [ $SECONDS -lt $deadline ]; do sleep 0.01; done; done"))

(defn await-death!
  "Returns once the processes that were sent :KILL are gone, or throws."
  [test]
  (run-script! test
               "deadline=$((SECONDS + " death-seconds ")); while find_pids; do "
               "if [ $SECONDS -ge $deadline ]; then echo \"outlived SIGKILL:$pids\" >&2; exit 1; fi; "
               "kill -KILL $pids 2>/dev/null; sleep 0.01; done"))

;;; A server in an image

;; The server gets a container of its own, which shares the network and the process table of the node's
;; container. So the node's firewall and signals reach the server, and the image needs no shell or tool.

(def ^:private exit-notice-ms 30000)

(defn- container-name [test node]
  (:server ((:container test) node)))

(defn create-container! [test node]
  (let [{:keys [id server image dir]} ((:container test) node)
        [entrypoint & args]           (some-> (:command test) (layout/expand-command test node))]
    (local/exec-or-stop! "Docker cannot make a container of the server's image."
                         (concat ["docker" "create" "--name" server "--no-healthcheck" "--log-driver" "json-file"
                                  "--network" (str "container:" id) "--pid" (str "container:" id)
                                  "--ulimit" (str "locks=" process-mark)
                                  "--volume" (str dir "/data:" (layout/data-path test))]
                                 (mapcat #(vector "--env" %) (layout/environment test node))
                                 (when entrypoint ["--entrypoint" entrypoint])
                                 [image]
                                 args
                                 (layout/expand (:args test "") test node)))))

(defn container-exit-status
  "Waits until Docker has noticed that the server's container has stopped, and returns its exit status.
  Call it only when no process with the process-mark is left."
  [test node]
  (or (client/poll exit-notice-ms #(not-empty (local/exec! "docker" "inspect" "--format"
                                                           "{{if not .State.Running}}{{.State.ExitCode}}{{end}}"
                                                           (container-name test node))))
      (throw (startup/failure (str "The server on " node " runs where no fault reaches it. Has it changed `ulimit -x`?")
                              nil))))

(defn start-container!
  "Starts the server's container, which must have no process left. Returns Docker's complaint, or nil."
  [test node]
  ;; Docker ignores a start until it has noticed the last exit.
  (container-exit-status test node)
  (let [{:keys [exit err]} (sh "docker" "start" (container-name test node))]
    (when-not (zero? exit) err)))

(defn save-container-output!
  "Writes all that the server has printed, over all its starts, to a local file."
  [test node file]
  (-> (ProcessBuilder. ["docker" "logs" (container-name test node)])
      (.redirectErrorStream true)
      (.redirectOutput (ProcessBuilder$Redirect/to (io/file file)))
      .start
      .waitFor))

(defn remove-container!
  "Removes the container, if there is one, and the volumes that its image declares."
  [test node]
  (sh "docker" "rm" "--force" "--volumes" (container-name test node)))

;;; The programs of tools/

(def ^:private tool-startup-ms 10000)

(defn- tool-log [tool] (layout/path (str tool ".log")))

(defn- daemon [tool]
  [:start-stop-daemon :--quiet :--pidfile (str "/run/paxosd-jepsen-" tool ".pid")])

(defn install-tool! [test tool]
  (upload! test (local/build-tool! tool (c/exec :uname :-m)) (layout/path tool) "755"))

(defn- tool-output
  "What the tool has printed since it last started."
  [test tool]
  (as-root test (c/exec :cat (tool-log tool))))

(defn start-tool!
  "Starts the tool and waits for its first line, which must be \"ready\"."
  [test tool & args]
  (as-root test
    (c/exec (daemon tool) :--start :--background :--no-close :--make-pidfile :--startas (layout/path tool)
            :-- args :> (tool-log tool) (c/lit "2>&1")))
  (let [said (client/poll tool-startup-ms #(not-empty (tool-output test tool)))]
    (when (not= "ready" said)
      (throw (ex-info (str tool " did not start on " c/*host* ": " said) {})))))

(defn signal-tool!
  "Throws if the tool is not running."
  [test tool signal]
  (as-root test (c/exec (daemon tool) :--stop :--signal signal)))

(defn stop-tool!
  "Ends the tool, if it is running."
  [test tool]
  (as-root test (c/exec (daemon tool) :--stop :--oknodo :--retry "TERM/10/KILL/5" :--remove-pidfile)))

;;; A disk that can lose power

;; The data directory is put on tools/powerfs, a FUSE file system that can lose the writes that were not
;; synced. The server sees an ordinary directory, so this works for any server.

(def ^:private powerfs "powerfs")
(def ^:private backing-dir (layout/path "backing"))

(defn- mount-powerfs! [test]
  (start-tool! test powerfs backing-dir layout/data-dir))

(defn install-powerfs! [test]
  (install-tool! test powerfs)
  (as-root test (c/exec :cp :-a layout/data-dir backing-dir))
  (mount-powerfs! test))

(defn uninstall-powerfs!
  "Stops powerfs, and also clears the mount of a powerfs that has died."
  [test]
  (stop-tool! test powerfs)
  (as-root test (c/exec :umount :--lazy layout/data-dir (c/lit "2>/dev/null || true"))))

(defn stall-syncs!
  "From now until the power is cut, no sync ends."
  [test]
  (signal-tool! test powerfs :USR1))

(defn cut-power!
  "Takes every file back to its last sync, and mounts the directory anew. Returns the
  number of :writes since the last mount, and how many of them were :lost."
  [test]
  (stop-tool! test powerfs)
  (let [said            (tool-output test powerfs)
        [_ lost writes] (or (re-find #"lost (\d+) of (\d+) writes" said)
                            (throw (ex-info (str "powerfs failed: " said) {})))]
    (mount-powerfs! test)
    {:lost (parse-long lost), :writes (parse-long writes)}))
