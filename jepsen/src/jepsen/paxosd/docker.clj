(ns jepsen.paxosd.docker
  "Nodes as containers: started on first use, driven by `docker exec`, and removed
  when the JVM exits."
  (:require [clojure.java.shell :refer [sh]]
            [clojure.string :as str]
            [clojure.tools.logging :refer [info]]
            [jepsen.control.core :as control]
            [jepsen.core :as jepsen]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.shell :as shell]
            [jepsen.util :as util]))

(def services
  "The services of docker/compose.yml."
  ["n1" "n2" "n3" "n4" "n5"])

(defn- compose-command
  "Compose, for a project of this run's own: runs do not disturb each other."
  []
  (conj (if (zero? (:exit (sh "docker" "compose" "version"))) ["docker" "compose"] ["docker-compose"])
        "-f" "docker/compose.yml"
        "-p" (str "paxosd-jepsen-" (subs (str (random-uuid)) 0 8))))

(defn- remove-at-exit! [compose!]
  (.addShutdownHook
   (Runtime/getRuntime)
   (Thread. (fn []
              ;; On Ctrl-C, Jepsen's own hook saves the logs under this lock. Hooks
              ;; start together, so give that one time to take it.
              (Thread/sleep 500)
              (locking jepsen/snarf-logs!
                (info "Removing the containers")
                (compose! "down" "--volumes"))))))

(defn- start!
  "Starts the containers. Returns each node's container :id and :url."
  [{:keys [nodes base-image leave-db-running?]}]
  (let [command  (compose-command)
        env      (shell/environment {"JEPSEN_BASE_IMAGE" base-image})
        compose! (fn [& args] (apply shell/local! (concat command args [:env env])))]
    (info "Building the node image on" base-image)
    (compose! "build" (first nodes))
    (if leave-db-running?
      (info "Remove the containers with:" (str/join " " command) "down --volumes")
      (remove-at-exit! compose!))
    (apply compose! "up" "-d" "--no-build" nodes)
    (into {} (for [node nodes
                   :let [id (compose! "ps" "-q" node)]]
               [node {:id id, :url (str "http://" (shell/local! "docker" "port" id (str client/port)))}]))))

(defn- remote [containers id]
  (reify control/Remote
    (connect [_ {:keys [host]}]
      (remote containers (:id (@containers host))))

    (disconnect! [this] this)

    (execute! [_ _ {:keys [cmd in] :as action}]
      (merge action (sh "docker" "exec" "-i" id "bash" "-c" cmd :in (or in ""))))

    (upload! [_ _ local-paths remote-path _]
      (doseq [path (util/coll local-paths)]
        (shell/local! "docker" "cp" path (str id ":" remote-path))))

    (download! [_ _ remote-paths local-path _]
      (doseq [path (util/coll remote-paths)]
        (shell/local! "docker" "cp" (str id ":" path) local-path)))))

(defn hosts
  "The part of a test that says how to reach containers: its :remote and :node-url."
  [opts]
  (let [containers (delay (start! opts))]
    {:remote   (remote containers nil)
     :node-url (fn [node] (:url (@containers node)))}))
