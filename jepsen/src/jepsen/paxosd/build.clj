(ns jepsen.paxosd.build
  "Builds paxosd, or paxosd with a planted bug, from the enclosing checkout."
  (:require [clojure.java.io :as io]
            [clojure.string :as str]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.shell :as shell]))

(def ^:private checkout "..")

(def ^:private mutants ["go" "run" "./internal/cmd/mutants"])

(def ^:private goarch
  "Go's name for what `uname -m` prints."
  {"x86_64" "amd64", "aarch64" "arm64"})

(defn- go! [command env]
  (apply shell/local! (concat command [:dir checkout :env (shell/environment env)])))

(defn bugs
  "The names of the planted bugs."
  []
  (->> (go! (conj mutants "list") {})
       str/split-lines
       (map #(re-find #"[\w-]+" %))))

(defn- build! [bug machine]
  (let [arch (or (goarch machine) (throw (ex-info (str "No build for " machine " nodes") {})))
        out  (.getCanonicalPath (io/file "target" (str "paxosd-" arch (some->> bug (str "-")))))]
    (console/say "Building paxosd" (some->> bug (str " with the bug ")))
    (io/make-parents out)
    (if bug
      (go! (conj mutants "build" "-goos" "linux" "-goarch" arch bug out) {"CGO_ENABLED" "0"})
      (go! ["go" "build" "-o" out "./cmd/paxosd"] {"CGO_ENABLED" "0", "GOOS" "linux", "GOARCH" arch}))
    out))

(def ^:private build-once! (memoize build!))

(defn binary!
  "The path of a binary for nodes whose `uname -m` is machine. bug may be nil."
  [bug machine]
  (locking build-once!
    (build-once! bug machine)))
