(ns jepsen.paxosd.docker-remote
  "A Jepsen Remote over `docker exec`.

  Starting a `docker exec` costs far more than the commands do, and would blur the
  timing of faults. So each connection keeps one open and feeds it commands."
  (:require [clojure.java.io :as io]
            [jepsen.control.core :as control]
            [jepsen.paxosd.shell :as shell]
            [jepsen.util :as util])
  (:import (java.io IOException Reader Writer)))

(def ^:private command-loop
  "Reads a command and its input, and writes its status, output and errors. Each ends in
  a NUL. The loop starts no program of its own, which on a busy machine takes long."
  "cd \"$(mktemp -d -p /dev/shm)\" && while IFS= read -rd '' cmd && IFS= read -rd '' in; do
     printf %s \"$in\" >in
     (eval \"$cmd\") <in >out 2>err
     printf '%s\\0' $? \"$(<out)\" \"$(<err)\"
   done 2>/dev/null")

(defn- open! [id]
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

(defn remote
  "(node->id node) is the id of a node's container."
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
             (reset! session (open! id)))
           (merge action (run-command! @session action))))

       (upload! [_ _ local-paths remote-path _]
         (doseq [path (util/coll local-paths)]
           (shell/local! "docker" "cp" path (str id ":" remote-path))))

       (download! [_ _ remote-paths local-path _]
         (doseq [path (util/coll remote-paths)]
           (shell/local! "docker" "cp" (str id ":" path) local-path)))))))
