(ns jepsen.paxosd.docker-remote
  "A Jepsen Remote over `docker exec`.

  Starting a `docker exec` costs far more than the commands do, and would blur the
  timing of faults. So each connection keeps one open and feeds it commands."
  (:require [clojure.java.io :as io]
            [clojure.string :as str]
            [jepsen.control.core :as control]
            [jepsen.paxosd.shell :as shell]
            [jepsen.util :as util])
  (:import (java.io BufferedReader IOException Writer)
           (java.util Base64)))

(def ^:private command-loop
  "Reads a line of command and input, and writes a line of status, output and
  errors. Texts are in base64, with commas between."
  "cd \"$(mktemp -d)\" && while IFS=, read -r cmd in; do
     base64 -d <<<\"$in\" | bash -c \"$(base64 -d <<<\"$cmd\")\" >out 2>err
     echo \"$?,$(base64 -w0 out),$(base64 -w0 err)\"
   done")

(defn- encode [text]
  (.encodeToString (Base64/getEncoder) (.getBytes (str text) "UTF-8")))

(defn- decode [^String text]
  (String. (.decode (Base64/getDecoder) text) "UTF-8"))

(defn- open! [id]
  (let [process (-> (ProcessBuilder. ["docker" "exec" "-i" id "bash" "-c" command-loop])
                    (.redirectErrorStream true)
                    .start)]
    {:process process
     :to      (io/writer (.getOutputStream process))
     :from    (io/reader (.getInputStream process))}))

(defn- run-command! [{:keys [^Writer to ^BufferedReader from]} {:keys [cmd in]}]
  (doto to (.write (str (encode cmd) "," (encode in) "\n")) .flush)
  (let [line (.readLine from)]
    (when-not (re-matches #"\d+,[^,]*,[^,]*" (str line))
      (throw (IOException. (str "docker exec ended: " line))))
    (let [[exit out err] (str/split line #"," -1)]
      {:exit (parse-long exit), :out (decode out), :err (decode err)})))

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
