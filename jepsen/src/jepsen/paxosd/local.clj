(ns jepsen.paxosd.local
  "Commands on this machine, and as root on a node."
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
  "As local!, for a command whose failure is the user's to mend. That ends the run with
  the complaint and the command's last output."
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
  "Builds a Dockerfile, or the one in a folder, with a map of build arguments. Returns the
  image's name, which runs share only if they build the same folder in the same way."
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
  "Builds a program of tools/ where Go is not installed."
  [tool arch out]
  (let [image     (build-image! tool (io/file "tools") {"TOOL"    tool, "GOARCH" arch
                                                        "BUILDER" (or (not-empty (System/getenv "JEPSEN_GO_IMAGE")) "golang:1.26")})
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
              ;; The mutants command itself must run here.
              (cond-> {"CGO_ENABLED" "0"}
                (not= :bug kind) (assoc "GOOS" "linux", "GOARCH" arch)
                faults?          (assoc "GOFLAGS" (str (go! ["go" "env" "GOFLAGS"] {}) " -tags=faults")))))
       out))))

(defn build-paxosd!
  "The path of a paxosd for nodes whose `uname -m` is machine. bug may be nil. With
  faults?, it has the build tag under which its clock can be set wrong."
  [bug faults? machine]
  (locking build-once!
    (build-once! [(if bug :bug :paxosd) bug faults?] machine)))

(defn build-tool!
  "The same for a program of tools/."
  [tool machine]
  (locking build-once!
    (build-once! [:tool tool] machine)))
