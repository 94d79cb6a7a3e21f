(ns jepsen.paxosd.local
  "Commands on the machine that runs the suite, and the builds that use them: paxosd from the enclosing
  checkout, the programs of tools/, and Docker images."
  (:require [clojure.java.io :as io]
            [clojure.java.shell :as shell]
            [clojure.string :as str]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.startup :as startup]))

;;; Commands

(defn exec!
  "Runs a command here and returns its output, or throws. Takes the arguments of
  clojure.java.shell/sh."
  [& args]
  (let [{:keys [exit out err]} (apply shell/sh args)]
    (when-not (zero? exit)
      (throw (ex-info (str (str/join " " (take-while string? args)) " exited with " exit ":\n" out err)
                      {:exit exit})))
    (str/trim out)))

(defn exec-or-stop!
  "Like exec!, for a command whose failure the user must mend. A failure ends the run with the complaint
  and the command's last output, and with no stack trace."
  [complaint args]
  (let [{:keys [exit out err]} (apply shell/sh args)]
    (when-not (zero? exit)
      (throw (startup/failure complaint (str out "\n" err))))
    (str/trim out)))

(defn installed?
  "True if this machine has the program."
  [program]
  (zero? (:exit (shell/sh "sh" "-c" "command -v \"$0\"" program))))

(defn environment
  "This process's environment, with additions."
  [additions]
  (merge (into {} (System/getenv)) additions))

;;; Builds

(def ^:private checkout "..")

(def ^:private mutants ["go" "run" "./internal/verify/cmd/mutants"])

(def ^:private goarch
  "Go's name for what `uname -m` prints."
  {"x86_64" "amd64", "aarch64" "arm64"})

(defn- go! [command env]
  (apply exec! (concat command [:dir checkout :env (environment env)])))

(defn bugs
  "The names of the planted bugs."
  []
  (->> (go! (conj mutants "list") {})
       str/split-lines
       (map #(re-find #"[\w-]+" %))))

(defn build-image!
  "Builds a Dockerfile, or the Dockerfile in a folder, with a map of build arguments. Returns the image's
  name. The name depends on the file's path and the arguments, so runs that build different things do
  not overwrite each other's images."
  [kind ^java.io.File source arguments]
  (let [source (.getCanonicalFile source)
        file   (if (.isDirectory source) (io/file source "Dockerfile") source)
        tag    (format "paxosd-jepsen-%s:%08x" kind (hash [(str file) arguments]))]
    (exec-or-stop! (str "Docker cannot build " file ". Its last output:")
                   (concat ["docker" "build" "--force-rm" "--tag" tag "--file" (str file)]
                           (mapcat (fn [[name value]] ["--build-arg" (str name "=" value)]) arguments)
                           [(.getParent file)]))
    tag))

(defn- tool-in-docker!
  "Builds a program of tools/ in Docker, for a machine that has no Go."
  [tool arch out]
  (let [builder   (or (not-empty (System/getenv "JEPSEN_GO_IMAGE")) "golang:1.26")
        image     (build-image! tool (io/file "tools") {"TOOL" tool, "GOARCH" arch, "BUILDER" builder})
        container (exec! "docker" "create" image "/tool")]
    (try (exec! "docker" "cp" (str container ":/tool") out)
         (finally (exec! "docker" "rm" container)))))

(def ^:private build-once!
  (memoize
   (fn [[kind name faults?] machine]
     (let [arch (or (goarch machine) (throw (ex-info (str "No build for " machine " nodes") {})))
           file (if (= :tool kind) (str name "-" arch) (str "paxosd-" arch (some->> name (str "-")) (when faults? "-faults")))
           out  (.getCanonicalPath (io/file "target" file))]
       (console/say "Building " (case kind :tool name, :paxosd "paxosd", :bug (str "paxosd with the bug " name)))
       (io/make-parents out)
       (if (and (= :tool kind) (not (installed? "go")))
         (tool-in-docker! name arch out)
         (go! (case kind
                :tool   ["go" "build" "-C" "jepsen/tools" "-o" out (str "./" name)]
                :paxosd ["go" "build" "-o" out "./cmd/paxosd"]
                :bug    (conj mutants "build" "-goos" "linux" "-goarch" arch name out))
              ;; `go run` must build the mutants command for this machine, so a bug's target goes in its flags.
              (cond-> {"CGO_ENABLED" "0"}
                (not= :bug kind) (assoc "GOOS" "linux", "GOARCH" arch)
                faults?          (assoc "GOFLAGS" (str (go! ["go" "env" "GOFLAGS"] {}) " -tags=faults")))))
       out))))

(defn build-paxosd!
  "Builds paxosd for nodes whose `uname -m` is machine, and returns its path. bug is a planted bug, or
  nil. With faults?, the build has the tag `faults`, which lets the nemesis set its clock wrong."
  [bug faults? machine]
  (locking build-once!
    (build-once! [(if bug :bug :paxosd) bug faults?] machine)))

(defn build-tool!
  "Builds a program of tools/ for nodes whose `uname -m` is machine, and returns its path."
  [tool machine]
  (locking build-once!
    (build-once! [:tool tool] machine)))
