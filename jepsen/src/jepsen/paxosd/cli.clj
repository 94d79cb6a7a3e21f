(ns jepsen.paxosd.cli
  "The commands: test, test-all, analyze and serve."
  (:require [clojure.java.io :as io]
            [clojure.string :as str]
            [jepsen.cli :as cli]
            [jepsen.control :as control]
            [jepsen.paxosd.build :as build]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.core :as core]
            [jepsen.paxosd.docker :as docker]
            [jepsen.paxosd.nemesis :as nemesis]
            [jepsen.paxosd.runner :as runner]))

(def ^:private modes #{:leaderless :leader :mixed})

(def ^:private matrix
  "What test-all tries for each of these options that it is not given."
  {:mode     [:leaderless :leader]
   :workload (keys core/workloads)
   :nemesis  [[:partition] [:kill :pause :packet] [:member :wipe] [:all]]})

(def ^:private whole-list-limit
  "The longest list that the reply to an append holds in full."
  1000)

(defn- positive [parse flag description default]
  (cond-> [nil flag description :parse-fn parse :validate [#(some-> % pos?) "Must be a positive number"]]
    default (conj :default default)))

(defn- choices [coll]
  (subs (cli/one-of coll) (count "Must be ")))

(def ^:private options
  [["-w" "--workload NAME" (str "What clients do: " (choices core/workloads))
    :default :append :parse-fn keyword :validate [core/workloads (cli/one-of core/workloads)]]
   [nil "--nemesis FAULTS" (str "Faults, with commas between. Each is " (choices nemesis/names))
    :default [:partition-halves] :parse-fn #(mapv keyword (str/split % #"," -1))
    :validate [#(every? nemesis/names %) (cli/one-of nemesis/names)]]
   [nil "--mode MODE" (str "The nodes' mode: " (choices modes))
    :default :leaderless :parse-fn keyword :validate [modes (cli/one-of modes)]]
   [nil "--bug NAME" "Test a build with this planted bug"]
   [nil "--binary FILE" "Test this Linux binary, and build none"
    :parse-fn #(.getAbsolutePath (io/file %)) :validate [#(.isFile (io/file %)) "No such file"]]
   [nil "--concurrency NUMBER" "Clients: a number, or a multiple of the nodes such as 3n"
    :default "2n" :validate [#(re-matches #"\d+n?" %) "Must be an integer, optionally followed by n"]]
   (positive parse-double "--rate HZ" "Operations a second, over all clients" 50)
   (positive parse-double "--nemesis-interval SECONDS" "Mean time between the steps of a fault" 5)
   (positive parse-long "--checkpoint-slots N" "Slots between a node's checkpoints" 100)
   (positive parse-long "--request-timeout MS" "How long a node may work on a request" 1000)
   (positive parse-long "--recovery-time SECONDS" "How soon after healing every node must append and read" 30)
   (positive parse-double "--stall-time SECONDS" "How long a connected quorum may go without a write" 4)
   (positive parse-long "--min-successes N" "Fail with fewer successes (default: by rate, time limit and faults)" nil)
   [nil "--ops-per-key N" "Operations on one list or lock before clients move to the next"
    :default 64 :parse-fn parse-long
    :validate [#(and % (<= 1 % whole-list-limit)) (str "Must be from 1 to " whole-list-limit)]]
   [nil "--containers N" "How many nodes to start on Docker"
    :default (count docker/services) :parse-fn parse-long
    :validate [#(and % (<= 3 % (count docker/services))) (str "Must be from 3 to " (count docker/services))]]
   [nil "--base-image IMAGE" "The Debian image under the Docker nodes; also JEPSEN_BASE_IMAGE"
    :default (or (not-empty (System/getenv "JEPSEN_BASE_IMAGE")) "debian:bookworm-slim")]
   [nil "--nodes-file FILENAME" "A file of hosts to test over SSH in place of Docker, one on each line"
    :validate [#(.isFile (io/file %)) "No such file"]]
   (cli/repeated-opt "-n" "--node HOSTNAME" "A host to test over SSH in place of Docker; repeat for each" [])])

(defn- problems [{:keys [nodes concurrency bug binary nemesis mode docker? ssh]} arguments]
  (let [bugs (when (and bug (not binary)) (build/bugs))]
    (cond-> []
      (seq arguments)
      (conj (str "Unexpected argument: " (first arguments)))

      (< (count nodes) 3)
      (conj "The suite needs at least 3 nodes")

      (not= nodes (distinct nodes))
      (conj "A host is named twice")

      (< concurrency (count nodes))
      (conj "--concurrency must give every node a client")

      (and docker? (or (not= "root" (:username ssh)) (:private-key-path ssh)))
      (conj "--username and --ssh-private-key need hosts: give --nodes-file, --nodes or --node")

      (and (some #{:partition-leader} nemesis) (= :leaderless mode))
      (conj "--nemesis partition-leader needs --mode leader or mixed")

      (and bug binary)
      (conj "--bug builds a binary, so it cannot go with --binary")

      (and bugs (not-any? #{bug} bugs))
      (conj (str "--bug: " (cli/one-of bugs))))))

(defn- prepare-options
  "Hosts named on the command line are reached over SSH. Otherwise the nodes are
  containers: Jepsen's default hosts, n1 to n5, are never contacted."
  [{{:keys [node nodes nodes-file containers]} :options :as parsed}]
  (let [docker? (not (or (seq node) nodes nodes-file))
        hosts   (if docker?
                  (take containers docker/services)
                  (remove str/blank? (map str/trim (:nodes (:options (cli/parse-nodes parsed))))))
        parsed  (cli/test-opt-fn (update parsed :options assoc
                                         :docker? docker?, :nodes hosts, :node nil, :nodes-file nil))]
    (update parsed :errors #(or (seq %) (problems (:options parsed) (:arguments parsed))))))

(defn- with-hosts [opts]
  (merge opts (if (:docker? opts)
                (docker/hosts opts)
                {:remote control/ssh, :node-url #(str "http://" % ":" client/port)})))

(defn- single-test-argv
  "The `test` command for one test of test-all. Jepsen logs it, and `analyze`
  rebuilds the checkers from it."
  [argv mode workload nemesis]
  (vec (concat ["test"] (rest argv)
               ["--mode" (name mode) "--workload" (name workload)
                "--nemesis" (str/join "," (map name nemesis))])))

(defn- all-tests [opts]
  (let [opts   (with-hosts opts)
        values (fn [option] (if-let [given (opts option)] [given] (matrix option)))]
    (for [_        (range (:test-count opts))
          mode     (values :mode)
          workload (values :workload)
          nemesis  (values :nemesis)
          :when    (not (and (= :leaderless mode) (some #{:partition-leader} nemesis)))]
      (core/paxosd-test (assoc opts :mode mode, :workload workload, :nemesis nemesis
                               :argv (single-test-argv (:argv opts) mode workload nemesis))))))

(def ^:private serve-command
  (update-in (cli/serve-cmd) ["serve" :opt-spec]
             cli/merge-opt-specs [["-b" "--host HOST" "Hostname to bind to" :default "127.0.0.1"]]))

(defn- run-test [{:keys [options]}]
  ;; The tests of one --test-count share their containers.
  (let [opts (with-hosts options)]
    (runner/run-until-failure! (:test-count opts) #(core/paxosd-test opts))))

(defn- quietly [run]
  (fn [parsed]
    (console/quiet!)
    (run parsed)))

(defn- sort-options
  "Jepsen merges options through a hash map, which shuffles --help."
  [commands]
  (update-vals commands #(update % :opt-spec (partial sort-by second))))

(defn -main [& args]
  (-> (merge (cli/single-test-cmd {:test-fn  (comp core/paxosd-test with-hosts)
                                   :opt-spec options
                                   :opt-fn*  prepare-options
                                   :usage    (cli/test-usage)})
             (cli/test-all-cmd {:opt-spec (cli/without-defaults-for (keys matrix) options)
                                :opt-fn*  prepare-options})
             serve-command)
      (assoc-in ["test" :run] (quietly run-test))
      (assoc-in ["test-all" :run] (quietly (comp runner/run-all! all-tests :options)))
      ;; Jepsen's own `analyze` prints no verdict, and exits with 0 whatever it found.
      (update-in ["analyze" :run] (fn [analyze] (quietly #(System/exit (runner/sum-up! (analyze %))))))
      sort-options
      (cli/run! args)))
