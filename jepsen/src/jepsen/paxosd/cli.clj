(ns jepsen.paxosd.cli
  "The command line: the options and which of them go together, and the commands test, test-all, analyze
  and serve."
  (:require [clojure.java.io :as io]
            [clojure.string :as str]
            [jepsen.cli :as cli]
            [jepsen.control :as control]
            [jepsen.core :as jepsen]
            [jepsen.paxosd.checker.verdict :as verdict]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.core :as core]
            [jepsen.paxosd.docker :as docker]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.foreign :as foreign]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.startup :as startup]
            [jepsen.paxosd.words :as words]
            [jepsen.store :as store])
  (:import (java.net URI URISyntaxException)))

;;; Options

(def ^:private modes #{:leaderless :leader :mixed})

(def ^:private default-nemesis
  "Includes the overlapping partitions. There, two proposers share acceptors but do not hear each other,
  so their ballots compete."
  [:partition])

(def ^:private default-rate 100)

(def ^:private default-foreign-rate
  "Lower than the default for paxosd. Every reply of a foreign server holds the whole list, so the
  traffic grows with the square of the number of appends."
  20)

(def ^:private whole-list-limit
  "The longest list that paxosd's reply to an append holds in full."
  1000)

(def ^:private max-number
  "The limit of a numeric option. This many seconds still fit in a long as nanoseconds."
  1000000000)

(defn- positive
  "The spec of an option that takes a positive number. default may be nil."
  [parse flag description default]
  (cond-> [nil flag description :parse-fn parse
           :validate [#(some-> % pos?) "Must be a positive number"
                      #(<= % max-number) (str "Must be at most " (words/number max-number))]]
    default (conj :default default)))

(defn- url?
  "True for a URL that Java's HTTP client can use."
  [text]
  (and (re-matches #"https?://[\w.:\[\]-]+(/[\w./%?=&-]*)?" text)
       (try (<= (.getPort (.parseServerAuthority (URI. text))) 65535)
            (catch URISyntaxException _ false))))

(defn- choices [coll]
  (subs (cli/one-of coll) (count "Must be ")))

(def ^:private placeholders
  (str/join " " (map #(str "{" % "}") (keys layout/placeholders))))

(def ^:private known-placeholders
  [layout/known-placeholders? (str "The placeholders are " placeholders)])

(def option-spec
  [["-w" "--workload NAME" (str "What clients do: " (choices core/workloads))
    :default :append :parse-fn keyword :validate [core/workloads (cli/one-of core/workloads)]]
   [nil "--nemesis FAULTS" (str "Faults, with commas between. Each is " (choices faults/names))
    :default default-nemesis :parse-fn #(mapv keyword (str/split % #"," -1))
    :validate [#(every? faults/names %) (cli/one-of faults/names)]]
   [nil "--mode MODE" (str "The nodes' mode: " (choices modes))
    :default :leaderless :parse-fn keyword :validate [modes (cli/one-of modes)]]
   [nil "--bug NAME" "Test a build with this planted bug"]
   [nil "--binary FILE" "Test this Linux binary, and build none"
    :parse-fn #(.getAbsolutePath (io/file %)) :validate [#(.isFile (io/file %)) "No such file"]]
   [nil "--program FILE" "Test this Linux program, which is not paxosd: see docs/jepsen.md"
    :parse-fn #(.getAbsolutePath (io/file %)) :validate [#(.isFile (io/file %)) "No such file"]]
   [nil "--build FOLDER" "Test the server that this folder's Dockerfile builds; or name a Dockerfile"
    :validate [#(or (.isFile (io/file %)) (.isFile (io/file % "Dockerfile"))) "No Dockerfile is there"]]
   [nil "--image IMAGE" "Test the server in this Docker image"
    :validate [#(re-matches #"\w[\w.:/@-]*" %) "Must be the name of an image"]]
   [nil "--args WORDS" (str "The server's arguments, in place of an image's CMD. These are filled in: " placeholders)
    :validate known-placeholders]
   [nil "--command WORDS" "What to run in the image, in place of its ENTRYPOINT and CMD. Takes quotes and placeholders"
    :validate (into known-placeholders [layout/command? "Must have a word, and close its quotes"])]
   [nil "--env NAME=VALUE" "A variable for the server, with placeholders; repeat for each"
    :assoc-fn (fn [options key value] (update options key (fnil conj []) value))
    :validate (into known-placeholders [#(re-find #"^\w[\w.-]*=" %) "Must be NAME=VALUE"])]
   [nil "--data-dir PATH" "Where an image's server keeps its files, if it cannot be told to use {data}"
    :validate [#(re-matches #"/[^:]+" %) "Must be an absolute path, with no colon"]]
   (positive parse-long "--startup-time SECONDS" "How long a node may take to serve at first" 30)
   [nil "--port PORT" "The port on which each node serves clients"
    :default layout/default-port :parse-fn parse-long :validate [#(and % (<= 1 % 65535)) "Must be from 1 to 65535"]]
   [nil "--path PATH" "Where a server that is not paxosd takes appends"
    :default layout/default-path
    :validate [#(re-matches #"/([\w.~/?=&:@+,;-]|%\p{XDigit}{2})*" %) "Must be a path such as /append"]]
   [nil "--urls URLS" "Test a running cluster as --program would, with no faults: URLs with commas between"
    :parse-fn (fn [urls] (mapv #(str/replace % #"/$" "") (str/split urls #"," -1)))
    :validate [(partial every? url?) "Must be URLs such as http://127.0.0.1:8001, with no underscore in a host's name"]]
   [nil "--concurrency NUMBER" "Clients: a number, or a multiple of the nodes such as 3n"
    :default "2n" :validate [#(re-matches #"\d{1,6}n?" %) "Must be an integer of up to six digits, optionally followed by n"]]
   (positive parse-double "--rate HZ"
             (str "Operations a second, over all clients (default: " default-rate ", or "
                  default-foreign-rate " for a server that is not paxosd)")
             nil)
   (positive parse-double "--nemesis-interval SECONDS" "Mean time between the steps of a fault" 2)
   (positive parse-long "--checkpoint-slots N" "Slots between a node's checkpoints" 100)
   (positive parse-long "--request-timeout MS" "How long a node may work on a request" 1000)
   (positive parse-long "--recovery-time SECONDS" "How soon after healing every node must append and read" 30)
   (positive parse-double "--stall-time SECONDS" "How long a connected quorum may go without a write" 4)
   (positive parse-long "--min-successes N" "Fail with fewer successes (default: by rate, time limit and faults)" nil)
   [nil "--safety-only" "Pass a server that gives no wrong answer, even if it stalls or does not recover"]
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

(defn- foreign-problems [{:keys [image? urls foreign? named-hosts? bug binary workload mode nemesis port path] :as opts}]
  (let [given                (fn [& options] (for [option options, :when (opts option)] (str "--" (name option))))
        [server :as servers] (given :program :build :image :urls)]
    (cond-> (vec (concat (for [flag (given :args :env), :when (not (faults/foreign-flag opts))]
                           (str flag " needs --program, --build or --image"))
                         (for [flag (given :command :data-dir), :when (not image?)]
                           (str flag " needs --build or --image"))))
      (next servers)
      (conj (str "Give only one of " (words/series servers)))

      (and named-hosts? (or urls image?))
      (conj (str server " cannot go with hosts. Over SSH, use --program"))

      (and urls (not= [:none] nemesis))
      (conj "--urls gives no way to cause faults, so --nemesis must be none")

      (and urls (not= layout/default-port port))
      (conj "--port cannot go with --urls, which has the ports")

      (and (not foreign?) (not= layout/default-path path))
      (conj "--path is for a server that is not paxosd")

      (and foreign? (or bug binary (#{:leader :mixed} mode)))
      (conj (str "--bug, --binary and --mode are for paxosd, and cannot go with " server))

      (and foreign? (not (contains? #{nil :append} workload)))
      (conj (str server " has only the workload append")))))

(defn- option-problems [{:keys [nodes concurrency bug binary nemesis mode docker? urls ssh] :as opts} arguments]
  (let [bugs (when (and bug (not binary)) (local/bugs))]
    (cond-> (into (foreign-problems opts) (faults/problems opts))
      (seq arguments)
      (conj (str "Unexpected argument: " (first arguments)))

      (and (not urls) (< (count nodes) 3))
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

(defn prepare-options
  "Works out the nodes and the defaults that depend on other options, and adds an error for options that
  do not go together.

  Hosts named on the command line are reached over SSH, and the nodes of --urls only at their URLs.
  Otherwise the nodes are containers, so Jepsen's default hosts, n1 to n5, are never contacted."
  [{{:keys [node nodes nodes-file containers program build image urls nemesis rate]} :options :as parsed}]
  (let [named?   (boolean (or (seq node) nodes nodes-file))
        foreign? (boolean (or program build image urls))
        hosts    (cond urls   (map #(str "n" (inc %)) (range (count urls)))
                       named? (remove str/blank? (map str/trim (:nodes (:options (cli/parse-nodes parsed)))))
                       :else  (take containers docker/services))
        parsed   (cli/test-opt-fn
                  (update parsed :options assoc
                          :named-hosts? named?, :docker? (not (or named? urls)), :foreign? foreign?
                          :image? (boolean (or build image))
                          :nodes hosts, :node nil, :nodes-file nil
                          :rate    (or rate (if foreign? default-foreign-rate default-rate))
                          :nemesis (if (and urls (or (nil? nemesis) (identical? default-nemesis nemesis)))
                                     [:none]
                                     nemesis)))]
    (update parsed :errors #(or (seq %) (option-problems (:options parsed) (:arguments parsed))))))

;;; Running tests

(def ^:private not-begun-status 2)
(def ^:private crashed-status 255)

(defn- sum-up!
  "Prints the summary of a test that has been checked. Returns its exit status."
  [test]
  (println)
  (run! println (verdict/summary (:results test) (str (store/path test)) #(.exists (store/path test %))))
  (verdict/exit-status (:results test)))

(defn- run-one!
  "Runs a test and returns its exit status. If the server does not start, this exits at once, since the
  server would not start in a further test either."
  [test]
  (console/say "Testing " (:name test) " on " (count (:nodes test)) " nodes for " (:time-limit test) " s")
  (try (sum-up! (jepsen/run! test))
       (catch Exception e
         (when-not (startup/failure? e) (throw e))
         (println (str "\n" (ex-message e) "\nNo verdict: the test did not begin."))
         (System/exit not-begun-status))))

(defn- run-until-failure!
  "Runs up to n tests from make-test, stops at the first that does not pass, and exits with its status."
  [n make-test]
  (System/exit (or (some (fn [_] (#{1 2} (run-one! (make-test)))) (range n)) 0)))

(defn- run-all!
  "Runs every test, whatever becomes of the others, lists them by verdict, and exits."
  [tests]
  (let [outcomes (mapv (fn [test]
                         (let [test (jepsen/prepare-test test)]
                           ;; Jepsen has logged the exception.
                           {:status (try (run-one! test) (catch Exception _ crashed-status) (finally (println)))
                            :folder (str (store/path test))}))
                       tests)]
    (cli/test-all-print-summary!
     (-> (group-by (comp {0 true, 1 false, 2 :unknown, crashed-status :crashed} :status) outcomes)
         (update-vals #(map :folder %))))
    (System/exit (or (some (set (map :status outcomes)) [crashed-status 1 2 0]) 2))))

;;; Commands

(def ^:private matrix
  "What test-all tries for each of these options that it is not given."
  {:mode     [:leaderless :leader]
   :workload (keys core/workloads)
   :nemesis  [[:partition :clock] [:kill :pause :packet] [:member :wipe :corrupt] [:power :slow] [:all]]})

(defn- matrix-for
  "The matrix, less what the server under test cannot do."
  [opts]
  (cond-> (update matrix :nemesis (partial keep #(not-empty (filterv (partial faults/possible? opts) %))))
    (:foreign? opts) (assoc :mode [:leaderless], :workload [:append])))

(defn- with-hosts
  "Adds to the options how to reach the nodes: by --urls, on Docker or over SSH."
  [opts]
  (merge opts (cond (:urls opts)    (foreign/running-cluster opts)
                    (:docker? opts) (docker/hosts opts)
                    :else           {:remote control/ssh, :node-url #(str "http://" (layout/address opts %))})))

(defn- single-test-argv
  "The arguments of the `test` command that would run one test of test-all. Jepsen stores them, and
  `analyze` rebuilds the checkers from them."
  [argv mode workload nemesis]
  (vec (concat ["test"] (rest argv)
               ["--mode" (name mode) "--workload" (name workload)
                "--nemesis" (str/join "," (map name nemesis))])))

(defn- all-tests [opts]
  (let [values (fn [option] (if-let [given (opts option)] [given] ((matrix-for opts) option)))
        ;; The tests share their containers, so those must be set up for the faults of every test.
        opts   (with-hosts (assoc opts :nemesis (apply concat (values :nemesis))))]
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

(defn- run-test [parsed]
  ;; The tests of one --test-count share their containers.
  (let [opts (with-hosts (:options parsed))]
    (run-until-failure! (:test-count opts) #(core/paxosd-test opts))))

(defn analyze-options
  "Lets `analyze` take a run's folder as its argument. Jepsen's own command has only --test for that, and
  would ignore the argument and check the latest run."
  [{[folder & others] :arguments, {:keys [test]} :options, :as parsed}]
  (let [refuse #(update parsed :errors conj %)]
    (cond (nil? folder)                                  parsed
          (or others (not= -1 test))                     (refuse "analyze checks one run: give one folder, or --test")
          (not (.isFile (io/file folder "test.jepsen"))) (refuse (str folder " is not the folder of a run: it has no test.jepsen"))
          :else                                          (assoc-in parsed [:options :test] folder))))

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
                                   :opt-spec option-spec
                                   :opt-fn*  prepare-options
                                   :usage    (cli/test-usage)})
             (cli/test-all-cmd {:opt-spec (cli/without-defaults-for (keys matrix) option-spec)
                                :opt-fn*  prepare-options})
             serve-command)
      (assoc-in ["test" :run] (quietly run-test))
      (assoc-in ["test-all" :run] (quietly (comp run-all! all-tests :options)))
      (assoc-in ["analyze" :opt-fn] analyze-options)
      ;; Jepsen's own `analyze` prints no verdict, and exits with 0 whatever it found.
      (update-in ["analyze" :run] (fn [analyze] (quietly #(System/exit (sum-up! (analyze %))))))
      sort-options
      (cli/run! args)))
