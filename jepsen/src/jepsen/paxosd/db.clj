(ns jepsen.paxosd.db
  "The Jepsen DB: installs, starts, kills, pauses and wipes the server on a node. The server is paxosd or
  a foreign server. A kill or a pause counts only if the server's port shows its effect."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [warn]]
            [jepsen.control :as c]
            [jepsen.db :as db]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.local :as local]
            [jepsen.paxosd.net :as net]
            [jepsen.paxosd.node :as node :refer [as-root]]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.startup :as startup]
            [jepsen.store :as store]
            [jepsen.util :as util])
  (:import (java.net.http HttpResponse$BodyHandlers)
           (java.nio.file Files)
           (java.nio.file.attribute FileAttribute)
           (java.util.concurrent ExecutionException TimeUnit TimeoutException)))

;;; paxosd as the server under test

(defn- node-mode [test node]
  (if (= :mixed (:mode test))
    (if (even? (layout/position test node)) :leader :leaderless)
    (:mode test)))

(defn- flags [test node sponsor]
  [:serve
   :--id (layout/member-id test node)
   :--listen (layout/address test "0.0.0.0")
   :--data layout/data-dir
   :--secret-file (layout/path "secret")
   :--token-file (layout/path "token")
   :--mode (node-mode test node)
   :--checkpoint-slots (:checkpoint-slots test)
   (if sponsor
     [:--join (str "http://" (layout/address test sponsor)) :--advertise (layout/address test node)]
     [:--peers (layout/peers test)])])

(defn ready?
  "True if the node says that an append sent to it can succeed now."
  [test node]
  (some? (client/inspect! test node "/readyz")))

(defn- probe!
  "Appends to a new list through node, and reads it back. Returns what went wrong, or nil. A wrong answer
  also goes to the test's journal of probes, since the success of the next probe would otherwise hide
  it."
  [test node]
  (let [path   (str "/lists/probe-" (random-uuid))
        failed (fn [kind request]
                 (let [{:keys [error reply violation]} (outcome/conclude kind [(client/attempt! test node request)])]
                   (when-let [wrong (or violation (outcome/other-list reply [node]))]
                     (history/note-probe! (:probes test) {:f :probe, :node node, :violation wrong}))
                   (when (not= [node] (:list (:body reply)))
                     {kind (or error reply)})))]
    (or (failed :write {:method "POST", :path (str path "/append"), :body {:value node}})
        (failed :read {:path path}))))

(def paxosd
  "What the suite needs to know of a server. jepsen.paxosd.foreign/server has the same functions.

    (:program test machine)    The local file to run on a node whose `uname -m` is machine.
    (:args test node sponsor)  The program's arguments. sponsor is the node through which this node
                               joins, or nil for a founder.
    (:readiness test node)     Whether the node is :ready? for the test, and the :status with
                               which it refused an append, if it did.
    (:probe! test node)        Appends through node and sees the value. Returns what went
                               wrong, or nil.
    (:inspect! test node path) The body of /status or /metrics, or nil.
    (:credentials)             The names and texts of files to put beside the program."
  {:program     (fn [{:keys [binary bug faults]} machine]
                  (or binary (local/build-paxosd! bug (contains? faults :clock) machine)))
   :args        flags
   :readiness   (fn [test node] {:ready? (ready? test node)})
   :probe!      probe!
   :inspect!    client/inspect!
   :credentials (constantly client/credentials)})

;;; Installing, and the log

(def log-name "paxosd.log")

(def ^:private log-file (layout/path log-name))

(defn- log! [test text]
  (as-root test (c/exec* "printf '%s\\n'" (layout/quoted text) ">>" log-file)))

(defn- upload-credential! [test kind credential]
  (let [file (Files/createTempFile "paxosd" nil (make-array FileAttribute 0))]
    (try (spit (.toFile file) credential)
         (node/upload! test (str file) (layout/path (name kind)) "600")
         (finally (Files/delete file)))))

(defn- install-program! [test server]
  (node/upload! test ((:program server) test (c/exec :uname :-m)) layout/program "755")
  (doseq [[kind credential] ((:credentials server))]
    (upload-credential! test kind credential)))

(defn- save-log!
  "Writes the server's output, with the suite's notes on the server, to the test's folder. Returns the
  file."
  [test node]
  (let [file (store/path! test node log-name)]
    (if (:image? test)
      (do (node/save-container-output! test node file)
          (when-let [notes (not-empty (as-root test (c/exec :cat log-file)))]
            (spit file (str notes "\n") :append true)))
      (c/download log-file (.getCanonicalPath file)))
    file))

;;; The first start

(def ^:private poll-ms 100)

(defn- missing-interpreter
  "The interpreter that the program's #! line names, if the node lacks it. The kernel's own error does
  not name the interpreter."
  [test]
  (as-root test
    (not-empty (c/exec* "name=$(head -c 256" layout/program "| sed -n '1s/^#! *\\([^ ]*\\).*/\\1/p');"
                        "[ -x \"$name\" ] || printf %s \"$name\""))))

(defn- startup-failure [test node {:keys [words exited?]} file]
  (let [cause  (when exited?
                 (if (:image? test)
                   (str " with status " (node/container-exit-status test node))
                   (when-let [interpreter (missing-interpreter test)]
                     (str ", since the node has no " (pr-str interpreter) ". Use --build or --image"))))
        output (slurp file)]
    (startup/failure (str "The server on " node " " words cause ". "
                          (if (str/blank? output) "It printed nothing." (str "Its last output, from " file ":")))
                     output)))

(defn- await-ready!
  "Waits until the server on the current node is ready, or (given-up?). Returns the obstacle if the
  server will never serve, and otherwise nil. strangers are the sockets that listened before the server
  started.

  Two cases are left for the checkers to fail, so that the user gets a verdict and the logs: a server
  that listens but never gets ready, and a build with a planted bug."
  [server test node strangers given-up?]
  (let [deadline (+ (System/nanoTime) (history/nanos (:startup-time test)))]
    (loop [earlier nil, since (System/nanoTime)]
      (let [own       (remove strangers (node/listeners))
            readiness (when (startup/serving? own (:port test)) ((:readiness server) test node))
            obstacle  (when-not (:bug test)
                        (startup/obstacle test (assoc readiness :running? (node/running? test), :listeners own)))
            since     (if (= earlier obstacle) since (System/nanoTime))
            late?     (< deadline (System/nanoTime))]
        (cond (or (:ready? readiness) (given-up?))
              nil

              (and obstacle (or late? (<= (history/nanos (:seconds obstacle)) (- (System/nanoTime) since))))
              obstacle

              late?
              (warn node "is not ready; testing it anyway")

              :else
              (do (Thread/sleep (long poll-ms)) (recur obstacle since)))))))

(defn- start-cluster!
  "Starts every node for the first time. If a server will never serve, throws a startup/failure that says
  why."
  [{:keys [server] :as this} test]
  (console/say "Starting the nodes")
  (let [failure (promise)]
    (c/on-nodes test
                (fn [test node]
                  (let [strangers (node/listeners)]
                    (if (startup/serving? strangers (:port test))
                      (deliver failure (startup/failure (str "Port " (:port test) " is in use on " node ".") nil))
                      (do (db/start! this test node)
                          (when-let [obstacle (await-ready! server test node strangers #(realized? failure))]
                            (deliver failure (startup-failure test node obstacle (save-log! test node)))))))))
    (when (realized? failure)
      (throw @failure))))

;;; Kills and pauses

(def ^:private max-reaction-ms
  "If a server takes longer than this to answer before a pause, its silence afterwards does not show that
  the pause worked."
  1000)

(def ^:private min-silence-ms 200)

(defn- note-exit!
  "Writes run/exited-line to the log, once, if the server is not running? although the suite started it
  and has not killed it."
  [{:keys [started]} test node running?]
  (when-not running?
    (let [[were-started] (swap-vals! started disj node)]
      (when (were-started node)
        (log! test run/exited-line)))))

(defn- signal!
  "Sends a signal to the server on the current node. True if the server had any process."
  [this test node signal]
  (let [running? (node/signal-server! test signal)]
    (note-exit! this test node running?)
    running?))

(defn- reaction-ms
  "How many milliseconds the server took to answer GET / with any status, or to hang up. Nil if it did
  neither within ms."
  [test node ms]
  (let [start   (util/linear-time-nanos)
        pending (client/send-async test node {:path "/", :as nil, :timed? false} (HttpResponse$BodyHandlers/discarding))]
    (when (try (.get pending ms TimeUnit/MILLISECONDS)
               (catch ExecutionException _ true)
               (catch TimeoutException _ false))
      (long (util/nanos->ms (- (util/linear-time-nanos) start))))))

(defn kill-around!
  "Kills the server on the current node, calls f, and then waits until the server's processes are gone.
  Returns f's :result and the kill's :effect, which is :killed only if the kill closed the server's
  port."
  [this test node f]
  (let [served?  (node/serving? test)
        running? (signal! this test node :KILL)
        _        (swap! (:started this) disj node)
        result   (f)]
    (when running? (node/await-death! test))
    {:result result
     :effect (cond (not running?)       :not-running
                   (node/serving? test) :still-serving
                   served?              :killed
                   :else                :was-not-serving)}))

;;; The DB

;; Two atoms: `sponsors` maps each node that has rejoined to its sponsor, and `started` is the set of nodes
;; whose server should be running.
(defrecord DB [server sponsors started]
  db/DB
  (setup! [_ test node]
    (net/install! test)
    (as-root test
      ;; An image may run as any user.
      (c/exec :install :-d :-m "755" layout/dir c/&& :install :-d :-m (if (:image? test) "777" "755") layout/data-dir
              c/&& :install :-m "644" "/dev/null" log-file))
    (when (:power (:faults test)) (node/install-powerfs! test))
    (when (:slow (:faults test)) (net/install-lag! test))
    (if (:image? test)
      (node/create-container! test node)
      (install-program! test server)))

  (teardown! [this test node]
    (db/kill! this test node)
    (when (:image? test) (node/remove-container! test node))
    (net/uninstall! test)
    (node/uninstall-powerfs! test)
    (as-root test (c/exec :rm :-rf (c/lit (layout/path "*")))))

  db/Kill
  (start! [this test node]
    (let [running? (node/running? test)]
      (note-exit! this test node running?)
      (when-not running?
        (if (:image? test)
          (some->> (node/start-container! test node) (log! test))
          (node/start-program! test (cons (str "PAXOSD_FAULTS=" layout/dir) (layout/environment test node))
                               (cons layout/program (flatten ((:args server) test node (@sponsors node)))) log-file))
        (swap! started conj node)))
    :started)

  (kill! [this test node]
    (:effect (kill-around! this test node (constantly nil))))

  db/Pause
  (pause! [this test node]
    (let [usual-ms (when (node/serving? test) (reaction-ms test node max-reaction-ms))
          running? (signal! this test node :STOP)]
      (node/await-stop! test)
      (cond (not running?)                                              :not-running
            (nil? usual-ms)                                             :was-not-serving
            (reaction-ms test node (max min-silence-ms (* 3 usual-ms))) :still-serving
            :else                                                       :paused)))

  (resume! [this test node]
    (let [running? (signal! this test node :CONT)]
      (if running? :resumed :not-running)))

  db/Primary
  ;; Jepsen calls this once, when every node is set up.
  (setup-primary! [this test _]
    (start-cluster! this test))

  (primaries [_ test]
    (let [leaders (set (util/real-pmap #(:leader ((:inspect! server) test % "/status")) (:nodes test)))]
      (filterv #(leaders (layout/member-id test %)) (:nodes test))))

  db/LogFiles
  (log-files [_ test node]
    (if (:image? test)
      (do (save-log! test node) {})
      {log-file log-name})))

(defn db
  "Takes a server: `paxosd` or jepsen.paxosd.foreign/server."
  [server]
  (->DB server (atom {}) (atom #{})))

(defn await-listening!
  "Waits, for at most the startup time, until every server that runs has opened its port."
  [test]
  (c/with-all-nodes test
    (client/poll (* 1000 (:startup-time test)) #(or (node/serving? test) (not (node/running? test))))))

(defn while-stopped!
  "Kills a node's server, calls f on the node as root, and starts the server again. Returns f's result."
  [{:keys [db] :as test} node f]
  (c/with-node test node
    (db/kill! db test node)
    (let [result (as-root test (f))]
      (db/start! db test node)
      result)))

(defn wipe!
  "Restarts a node with an empty data directory."
  [test node]
  (while-stopped! test node #(c/exec :find layout/data-dir :-mindepth 1 :-delete)))

(defn rejoin!
  "Wipes a node that was removed, and has it join through sponsor from now on."
  [test node sponsor]
  (swap! (:sponsors (:db test)) assoc node sponsor)
  (wipe! test node))
