(ns jepsen.paxosd.docker
  "Nodes as Docker containers, which start on first use and are removed when the JVM exits."
  (:require [clojure.java.io :as io]
            [clojure.java.shell :refer [sh]]
            [clojure.string :as str]
            [clojure.tools.logging :refer [info warn]]
            [jepsen.control.core :as control]
            [jepsen.core :as jepsen]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.startup :as startup]
            [jepsen.util :as util])
  (:import (java.io IOException Reader Writer)))

;;; A Jepsen Remote over `docker exec`

(def ^:private command-loop
  "A Bash loop that reads a command and its input, and writes the command's status, output and errors.
  Each of these fields ends in a NUL. The loop uses only builtins, because starting a program is slow on
  a busy machine."
  "cd \"$(mktemp -d -p /dev/shm)\" && while IFS= read -rd '' cmd && IFS= read -rd '' in; do
     printf %s \"$in\" >in
     (eval \"$cmd\") <in >out 2>err
     printf '%s\\0' $? \"$(<out)\" \"$(<err)\"
   done 2>/dev/null")

(defn- open-session! [id]
  (let [process (-> (ProcessBuilder. ["docker" "exec" "-i" id "bash" "-c" command-loop])
                    (.redirectErrorStream true)
                    .start)]
    {:process process
     :to      (io/writer (.getOutputStream process))
     :from    (io/reader (.getInputStream process))}))

(defn- read-field! [^Reader from]
  (let [text (StringBuilder.)]
    (loop []
      (let [c (.read from)]
        (cond (neg? c)  (throw (IOException. (str "docker exec ended: " text)))
              (zero? c) (str text)
              :else     (do (.append text (char c)) (recur)))))))

(defn- run-command! [{:keys [^Writer to from]} {:keys [cmd in]}]
  (doto to (.write (str cmd \u0000 in \u0000)) .flush)
  (let [[exit out err] (vec (repeatedly 3 #(read-field! from)))]
    {:exit (Long/parseLong exit), :out out, :err err}))

(defn- remote
  "A Jepsen Remote for containers. (node->id node) is the id of a node's container.

  Starting a `docker exec` takes far longer than the commands do, and would blur the timing of faults.
  So each connection keeps one `docker exec` open, and feeds it commands."
  ([node->id] (remote node->id nil))
  ([node->id id]
   (let [session (atom nil)]
     (reify control/Remote
       (connect [_ {:keys [host]}]
         (remote node->id (node->id host)))

       (disconnect! [this]
         (some-> @session ^Writer (:to) .close)
         this)

       (execute! [_ _ action]
         (locking session
           ;; Ctrl-C ends `docker exec` too, and the logs are still to be fetched.
           (when-not (some-> @session ^Process (:process) .isAlive)
             (reset! session (open-session! id)))
           (merge action (run-command! @session action))))

       (upload! [_ _ local-paths remote-path _]
         (doseq [path (util/coll local-paths)]
           (local/exec! "docker" "cp" path (str id ":" remote-path))))

       (download! [_ _ remote-paths local-path _]
         (doseq [path (util/coll remote-paths)]
           (local/exec! "docker" "cp" (str id ":" path) local-path)))))))

;;; The containers

(def services
  "The services of docker/compose.yml."
  ["n1" "n2" "n3" "n4" "n5"])

(defn- compose-command
  "The command that runs Compose. Version 2 may be a plugin of docker. Otherwise Compose is the program
  docker-compose."
  []
  (cond (not (local/installed? "docker"))                 (throw (startup/failure "Docker is not installed." nil))
        (zero? (:exit (sh "docker" "compose" "version"))) ["docker" "compose"]
        (local/installed? "docker-compose")               ["docker-compose"]
        :else                                             (throw (startup/failure "Docker Compose is not installed." nil))))

(defn- server-image!
  "The image of --build or --image, or nil."
  [{:keys [build image base-image]}]
  (when (and image (not (zero? (:exit (sh "docker" "image" "inspect" "--" image)))))
    (console/say "Pulling " image)
    (local/exec-or-stop! (str "There is no image " image " here, and Docker cannot pull it.") ["docker" "pull" "--" image]))
  (if build
    (do (console/say "Building " build)
        (local/build-image! "server" (io/file build) {"JEPSEN_BASE_IMAGE" base-image}))
    image))

(defn- remove-at-exit! [commands]
  (.addShutdownHook
   (Runtime/getRuntime)
   (Thread. (fn []
              ;; On Ctrl-C, Jepsen's own hook saves the logs under this lock. All hooks start
              ;; at once, so wait for Jepsen's hook to take the lock first.
              (Thread/sleep 500)
              (locking jepsen/snarf-logs!
                (info "Removing the containers")
                (doseq [command commands
                        :let    [{:keys [exit err]} (apply sh command)]
                        :when   (not (zero? exit))]
                  (warn (str/join " " command) "failed:" err)))))))

(defn- container-format
  "A template for `docker inspect`. It prints a container's service, id and published port, and the
  host's path of the volume at layout/dir."
  [port]
  (str "{{index .Config.Labels \"com.docker.compose.service\"}} {{.Id}} "
       "{{(index .NetworkSettings.Ports \"" port "/tcp\" 0).HostPort}} "
       "{{range .Mounts}}{{if eq .Destination \"" layout/dir "\"}}{{.Source}}{{end}}{{end}}"))

(defn- create-volume!
  "Returns the volume's path on the host."
  [volume]
  (local/exec! "docker" "volume" "create" volume)
  (local/exec! "docker" "volume" "inspect" "--format" "{{.Mountpoint}}" volume))

(defn- start-containers!
  "Starts the containers in a Compose project with a random name, so that runs do not disturb each other.
  Returns a map from each node to:

    :id, :url  Its container, and the URL of its published port.
    :dir       The host's path of the node's layout/dir.
    :image     The server's image, if the server has one.
    :server    The name for the container of that image."
  [{:keys [nodes port base-image leave-db-running?] :as opts}]
  (let [project  (str "paxosd-jepsen-" (subs (str (random-uuid)) 0 8))
        compose  (conj (compose-command) "-p" project "-f" "docker/compose.yml")
        image    (server-image! opts)
        server   #(str project "-" % "-server")
        power?   (:power (faults/chosen opts))
        disks    (when (and image power?) (str project "-disks"))
        removals (remove nil? [(when image (into ["docker" "rm" "--force" "--volumes"] (map server) nodes))
                               (conj compose "down" "--volumes")
                               (when disks ["docker" "volume" "rm" "--force" disks])])]
    (console/say "Starting " (count nodes) " containers on " base-image)
    (if leave-db-running?
      (console/say "Remove the containers with: " (str/join "; " (map #(str/join " " %) removals)))
      (remove-at-exit! removals))
    (let [env      (local/environment {"JEPSEN_NODE_IMAGE" (local/build-image! "node" (io/file "docker") {"BASE_IMAGE" base-image})
                                       "JEPSEN_PORT"       (str port)
                                       "JEPSEN_DISKS"      (if disks (create-volume! disks) "")})
          compose! (fn [& args]
                     (local/exec-or-stop! "Compose cannot start the nodes."
                                          (concat compose
                                                  (when power? ["-f" "docker/compose.power.yml"])
                                                  (when disks ["-f" "docker/compose.disks.yml"])
                                                  args [:env env])))]
      (apply compose! "up" "-d" nodes)
      (into {} (for [line (str/split-lines (apply local/exec! "docker" "inspect" "--format" (container-format port)
                                                  (str/split-lines (compose! "ps" "-q"))))
                     :let [[node id port dir] (str/split line #" " 4)]]
                 [node {:id id, :url (str "http://127.0.0.1:" port), :dir dir, :image image, :server (server node)}])))))

(defn hosts
  "The part of a test that says how to reach containers: its :remote, :node-url and :container."
  [opts]
  (let [containers (delay (start-containers! opts))
        container  (fn [node] (@containers node))]
    {:remote    (remote (comp :id container))
     :node-url  (comp :url container)
     :container container}))
