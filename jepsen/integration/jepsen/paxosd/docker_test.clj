(ns ^:integration jepsen.paxosd.docker-test
  "Starts and faults tools/standin on Docker, as a program and as an image. Needs Go, /dev/fuse, and
  the base image of JEPSEN_BASE_IMAGE or Debian's."
  (:require [clojure.java.io :as io]
            [clojure.string :as str]
            [clojure.test :refer [are deftest is testing use-fixtures]]
            [clojure.tools.cli :as tools-cli]
            [jepsen.cli :as cli]
            [jepsen.control :as c]
            [jepsen.core :as jepsen]
            [jepsen.db]
            [jepsen.net.proto :as proto]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.cli :as paxosd-cli]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.core :as core]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.docker :as docker]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.node :as node]
            [jepsen.paxosd.startup :as startup]
            [jepsen.store :as store]))

(use-fixtures :once (fn [run-tests]
                      (console/quiet!)
                      (with-redefs [store/base-dir "target/store", console/say (constantly nil)]
                        (run-tests))))

(def ^:private patience-ms 30000)

(defn- parse [& args]
  (-> (concat ["--containers" "3"] (flatten args))
      (tools-cli/parse-opts (cli/merge-opt-specs cli/test-opt-spec paxosd-cli/option-spec))
      paxosd-cli/prepare-options))

(defn- opts [& args]
  (let [{:keys [options errors]} (parse args)]
    (assert (empty? errors) (pr-str errors))
    options))

(defn- file!
  "Writes lines to a file under target/, and returns its path."
  [path & lines]
  (str (doto (io/file "target/docker-test" path) io/make-parents (spit (str (str/join "\n" lines) "\n")))))

(defn- folder!
  "A folder with a Dockerfile of these lines, and standin."
  [name & lines]
  (let [folder  (.getParent (io/file (apply file! (str name "/Dockerfile") lines)))
        standin (io/file folder "standin")]
    (io/copy (io/file (local/build-tool! "standin" (local/exec! "docker" "info" "--format" "{{.Architecture}}"))) standin)
    (.setExecutable standin true false)
    folder))

(defn- cluster
  "The :args that all tests of a cluster share, and its :hosts."
  [& args]
  {:args args, :hosts (docker/hosts (opts args))})

(def ^:private debian
  "Nodes whose base image has standin, and a USER and an ENTRYPOINT that would keep a node from starting."
  (delay (let [node (local/build-image! "node" (io/file "docker") {"BASE_IMAGE" (:base-image (opts))})
               base (folder! "base" (str "FROM " node) "COPY standin /usr/bin/" "USER nobody" "ENTRYPOINT [\"false\"]")]
           (cluster "--base-image" (local/build-image! "base" (io/file base) {})))))

(def ^:private scratch
  (delay (cluster "--nemesis" "power" "--port" "8080" "--build"
                  (folder! "scratch" "FROM scratch" "COPY standin /" "USER 1234" "WORKDIR /work" "VOLUME /db"
                           "ENV MOTTO=own" "ENTRYPOINT [\"/standin\", \"first\"]" "CMD [\"default\"]"))))

(defn- with-servers
  "Starts the servers, and returns (f test)."
  [cluster args f]
  (let [test (jepsen/prepare-test (core/paxosd-test (merge (opts (:args @cluster) args) (:hosts @cluster))))]
    (jepsen/with-sessions [test test]
      (jepsen/with-db test (f test)))))

(defn- failure
  "The words with which starting the servers fails."
  [cluster & args]
  (try (with-servers cluster args (constantly "It started."))
       (catch Exception e (if (startup/failure? e) (ex-message e) (throw e)))))

(defn- script [& lines]
  ["--program" (apply file! "script" "#!/bin/sh" lines) "--env" "LISTEN=:{port}"])

(defn- on-n1 [test fault!]
  (c/with-node test "n1" (fault! (:db test) test "n1")))

(defn- standins
  "The directories in /proc of the processes on n1 that are called standin."
  [test]
  (c/with-node test "n1"
    (re-seq #"/proc/\d+" (c/exec :grep :-lsx "standin" (c/lit "/proc/[0-9]*/comm || true")))))

(defn- stopped
  "For each standin on n1, whether it is stopped."
  [test]
  (doall (for [process (standins test)]
           (str/includes? (c/with-node test "n1" (c/exec :cat (str process "/stat"))) ") T "))))

(defn- soon? [expected f]
  (client/poll patience-ms #(= expected (f))))

(defn- faults-reach-all
  "Takes how many standins each node runs."
  [n test]
  (is (soon? (repeat n false) #(stopped test)))
  (is (= :paused (on-n1 test jepsen.db/pause!)))
  (is (= (repeat n true) (stopped test)))
  (is (= :resumed (on-n1 test jepsen.db/resume!)))
  (is (= (repeat n false) (stopped test)))
  (is (= :killed (on-n1 test jepsen.db/kill!)))
  (is (empty? (standins test)))
  (is (= [:not-running :not-running] [(on-n1 test jepsen.db/kill!) (on-n1 test jepsen.db/pause!)]))
  (on-n1 test jepsen.db/start!)
  (on-n1 test jepsen.db/start!)
  (is (soon? (repeat n false) #(stopped test))))

(defn- log-of [test]
  (jepsen/snarf-logs! test)
  (slurp (store/path test "n1" db/log-name)))

(deftest faults-reach-every-process-of-a-program
  (testing "a script with no exec, and a worker that leaves its parent, session, environment and user"
    (with-servers debian (script "setsid --fork setpriv --reuid 1234 env -i LISTEN=:9000 /usr/bin/standin" "standin" "true")
      (partial faults-reach-all 2)))
  (testing "a server that goes into the background, by way of many short-lived processes"
    (with-servers debian (script (str (str/join (repeat 30 "setsid --fork ")) "standin"))
      (fn [test]
        (faults-reach-all 1 test)
        (is (not (str/includes? (log-of test) run/exited-line)))))))

(deftest a-fault-that-misses-the-server-does-not-count
  (let [escaping (script "prlimit --locks=1 standin &" "exec sleep infinity")
        escaped  (with-servers debian escaping
                   (fn [test]
                     (is (= :still-serving (on-n1 test jepsen.db/pause!)))
                     (is (= :still-serving (on-n1 test jepsen.db/kill!)))
                     test))]
    (is (re-matches #"Port 7701 is in use on n\d\." (failure debian escaping)))
    (doseq [node (:nodes escaped)]
      (local/exec! "docker" "exec" (:id ((:container escaped) node))
                   "sh" "-c" "kill $(grep -lsx standin /proc/[0-9]*/comm | cut -d / -f 3)"))))

(deftest a-program-gets-its-words-as-text-and-its-own-exit-is-noted
  (with-servers debian [(script "exec standin \"$@\"") "--args" "it's a|b #{id}" "--env" "MOTTO=$(id) 'x' {index}"]
    (fn [test]
      (c/with-node test "n1" (c/exec :kill (map #(subs % (count "/proc/")) (standins test))))
      (is (soon? nil #(standins test)))
      (is (= ["user 0 in / with [\"it's\" \"a|b\" \"#n1\"] and MOTTO=$(id) 'x' 0" run/exited-line]
             (str/split-lines (log-of test)))))))

(deftest a-program-that-does-not-start-ends-the-run-with-its-output
  (are [pattern args] (re-find pattern (failure debian args))
    #"exited, since the node has no \"/bin/cobol\"" ["--program" (file! "cobol" "#!/bin/cobol -x")]
    #"(?s)exited\. .*cobol.*No such file"           ["--program" (file! "cobol" "#!/usr/bin/env cobol")]
    #"(?s)exited\. .*\n    out\n    err$"           (script "echo out; echo err >&2")
    #"(?s)loopback only.*\n    user 0"              (script "LISTEN=127.0.0.1:7701 standin")
    #"listens on port 80, and not on 7701"          [(script "LISTEN=:80 standin") "--startup-time" "9"]
    #"answers POST /add with 404"                   [(script "standin") "--path" "/add" "--startup-time" "9"]
    #"no port after 1 s.* printed nothing"          [(script "sleep infinity") "--startup-time" "1"]))

(def ^:private listening ["--env" "LISTEN=:{port}"])

(deftest an-image-with-no-shell-runs-as-it-says-and-takes-every-fault
  (with-servers scratch [listening "--env" "OTHERS={others}" "--env" "DATA={data}" "--data-dir" "/db"]
    (fn [test]
      (testing "a partition drops UDP from the nodes that it names, and from no other"
        (let [heard #(client/inspect! test "n1" "/heard")]
          (is (soon? #{:n2 :n3} #(set (keys (heard)))))
          (proto/drop-all! net/net test {"n1" #{"n2"}})
          (let [n3-gains? (fn [n] (let [from (:n3 (heard))] (soon? true #(< (+ from n) (:n3 (heard))))))
                _         (is (n3-gains? 5))
                before    (:n2 (heard))]
            (is (n3-gains? 20))
            (is (= before (:n2 (heard))))
            (is (pos? (net/heal! test :partition)))
            (is (soon? true #(< before (:n2 (heard))))))))
      (testing "a power cut loses what was not synced, also after a restart"
        (dotimes [_ 2]
          (is (= 200 (:status (client/attempt! test "n1" {:method "POST", :path "/append", :body {:value 7}}))))
          (c/with-node test "n1"
            (is (= "7" (c/exec :cat (str layout/data-dir "/last"))))
            (is (= :killed (:effect (db/kill-around! (:db test) test "n1" #(node/cut-power! test)))))
            (is (= "" (c/exec :cat (str layout/data-dir "/last")))))
          (on-n1 test jepsen.db/start!)
          (db/await-listening! test)))
      (faults-reach-all 1 test)
      (is (= (repeat 4 "user 1234 in /work with [\"first\" \"default\"] and MOTTO=own")
             (str/split-lines (log-of test)))))))

(deftest arguments-replace-an-image's-cmd-and-a-command-its-entrypoint
  (are [pattern args] (re-find pattern (with-servers scratch [listening args] log-of))
    #"\[\"first\" \"n1\"\] and MOTTO=1\n" ["--args" "{id}" "--env" "MOTTO={number}"]
    #"\[\"a n1\"\]"                       ["--command" "/standin 'a {id}'"]))

(deftest an-image-that-does-not-start-ends-the-run-with-its-output
  (is (re-find #"(?s)exited with status 1\. .*LISTEN is not set$" (failure scratch)))
  (is (re-find #"(?s)exited with status 127\. .*cobol.*not found" (failure scratch "--command" "cobol")))
  (is (thrown-with-msg? Exception #"(?s)^Docker cannot build .*absent"
                        ((:node-url (:hosts (cluster "--build" (file! "broken/Dockerfile" "FROM scratch" "COPY absent /")))) "n1"))))

(deftest options-that-do-not-go-together-are-refused
  (are [pattern args] (re-find pattern (str/join "\n" (:errors (parse args))))
    #"only one of --build and --image"   ["--build" "examples" "--image" "x"]
    #"No Dockerfile is there"            ["--build" "src"]
    #"name of an image"                  ["--image=--privileged"]
    #"--image cannot go with hosts"      ["--image" "x" "--nodes" "a.invalid,b.invalid,c.invalid"]
    #"--command needs --build or"        ["--program" "ci" "--command" "x"]
    #"--env needs --program"             ["--env" "A=b"]
    #"NAME=VALUE"                        ["--image" "x" "--env" "HOME"]
    #"The placeholders are"              ["--image" "x" "--env" "A={peer}"]
    #"close its quotes"                  ["--image" "x" "--command" "sh -c 'x"]
    #"--path is for a server"            ["--path" "/add"]
    #"--port cannot go with --urls"      ["--urls" "http://127.0.0.1:1" "--port" "80"]))
