(ns ^:integration jepsen.paxosd.urls-test
  "Whole runs of the suite, with its real client and Knossos, against small servers on loopback."
  (:require [clojure.data.json :as json]
            [clojure.string :as str]
            [clojure.test :refer [deftest is testing use-fixtures]]
            [clojure.tools.cli :as tools-cli]
            [clojure.xml :as xml]
            [jepsen.checker :as checker]
            [jepsen.cli :as cli]
            [jepsen.core :as jepsen]
            [jepsen.generator :as gen]
            [jepsen.paxosd.checker.verdict :as verdict]
            [jepsen.paxosd.cli :as paxosd-cli]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.core :as core]
            [jepsen.paxosd.foreign :as foreign]
            [jepsen.paxosd.servers :as servers]
            [jepsen.store :as store])
  (:import (com.sun.net.httpserver HttpExchange HttpHandler HttpServer)
           (java.net InetAddress InetSocketAddress ServerSocket)
           (java.util.concurrent Executors)))

(use-fixtures :once (fn [run-tests]
                      (console/quiet!)
                      (with-redefs [store/base-dir "target/store", console/say (constantly nil)]
                        (run-tests))))

(def ^:private appends 30)

(defn- url [^HttpServer http]
  (str "http://127.0.0.1:" (.getPort (.getAddress http))))

(defn- handler
  "A reply's :text is sent as it is. Its :redirect is a node, or else a whole Location."
  [server state urls node]
  (reify HttpHandler
    (^void handle [_ ^HttpExchange exchange]
      (with-open [exchange exchange]
        (let [value                               (get (json/read-str (slurp (.getRequestBody exchange))) "value")
              {:keys [status body text redirect]} (servers/serve! server state node value)
              bytes                               (.getBytes (str (or text (if (string? body) body (json/write-str body)))))]
          (when redirect
            (.add (.getResponseHeaders exchange) "Location" (urls redirect redirect)))
          (.sendResponseHeaders exchange status (count bytes))
          (.write (.getResponseBody exchange) bytes))))))

(defn- with-cluster
  "Calls f with the URLs of three nodes that share a server."
  [server earlier f]
  (let [state   (atom {:list earlier})
        threads (Executors/newCachedThreadPool)
        https   (mapv (fn [_] (HttpServer/create (InetSocketAddress. "127.0.0.1" 0) 0)) servers/nodes)
        urls    (zipmap servers/nodes (map url https))]
    (try (doseq [[node ^HttpServer http] (map vector servers/nodes https)]
           (doto http (.setExecutor threads) (.createContext "/append" (handler server state urls node)) .start))
         (f (map url https))
         (finally (run! #(.stop ^HttpServer % 0) https)
                  (.shutdown threads)))))

(defn- one-at-a-time
  "The first appends of the workload, each node in turn. The servers go wrong at certain values, so these
  must come in order, however slow the machine is."
  [workload]
  (fn [opts]
    (update (workload opts) :generator
            (fn [ops] (delay (apply gen/phases (map #(gen/on-threads #{(mod %1 3)} %2) (range 1 (inc appends)) @ops)))))))

(defn- parse [argv]
  (paxosd-cli/prepare-options (tools-cli/parse-opts argv (cli/merge-opt-specs cli/test-opt-spec paxosd-cli/option-spec))))

(defn- run
  "Runs the suite. Returns the test, with the lines of its :summary."
  [server & {:keys [earlier flags] :or {earlier []}}]
  (with-cluster server earlier
    (fn [urls]
      (let [argv   (into ["--urls" (str/join "," urls) "--time-limit" "60" "--rate" "1000" "--min-successes" "10"
                          "--recovery-time" "1" "--request-timeout" "30000" "--stall-time" "60"]
                         flags)
            parsed (parse argv)
            opts   (merge (:options parsed) (foreign/running-cluster (:options parsed)))
            test   (with-redefs [foreign/workload (one-at-a-time foreign/workload)]
                     (jepsen/run! (core/paxosd-test opts)))]
        (assoc test :summary (verdict/summary (:results test) "store" (constantly true)))))))

(defn- verdicts [{:keys [results]}]
  (map :valid? [(:safety results) (:liveness results) results]))

(defn- says? [pattern test]
  (some #(re-find pattern %) (:summary test)))

(defn- red-calls
  "The labels of the calls that the diagram marks. It must be well-formed, whatever the server said."
  [test]
  (for [{[box label] :content, tag :tag} (xml-seq (xml/parse (store/path test "independent" "0" "linear.svg")))
        :when (and (= :a tag) (:style (:attrs box)))]
    (first (:content label))))

(deftest every-wrong-server-is-caught-and-told-why
  (doseq [[name [server pattern]] servers/wrong
          :let [test (run server)]]
    (testing (str name "\n" (str/join "\n" (:summary test)))
      (is (= [false false] ((juxt first last) (verdicts test))))
      (is (says? pattern test))
      (is (not (str/includes? (slurp (store/path test "independent" "0" "timeline.html")) "<script>")))
      (when (false? (:valid? (:workload (:results test))))
        (is (<= 1 (count (red-calls test)) 2))))))

(deftest no-right-server-is-accused-even-with-earlier-entries
  (doseq [[name server] servers/right
          :let [test (run server :earlier [1 2 2 -1 "x" nil {:a [1.5]} 99999999999999999999N])]]
    (testing (str name "\n" (str/join "\n" (:summary test)))
      (is (= [true true true] (verdicts test))))))

(deftest nodes-must-agree-on-earlier-entries
  (is (says? #"Index 0 holds \"[ab]\" for .* but \"[ab]\" for"
             (run #(cond-> (servers/honest %) (= "n2" (:node %)) (assoc-in [:body 0] "b")) :earlier ["a"]))))

(defn- tenth [reply]
  #(cond-> (servers/honest %) (= 10 (:value %)) (merge reply)))

(deftest a-body-that-is-not-one-list-of-a-sane-size-is-a-breach
  (doseq [[text pattern] {"[10] [10]"                               #"is no list"
                          "[10]],\"x\""                             #"is no list"
                          "[1, 2"                                   #"is no list"
                          ""                                        #"is no list"
                          (str (.repeat "[" 500) (.repeat "]" 500)) #"is no list"
                          (.repeat "[" 1000000)                     #"is no list"
                          (str "[" (.repeat "1," 9000000) "10]")    #"is too large to read"}
          :let [test (run (tenth {:text text}))]]
    (is (= [false true false] (verdicts test)))
    (is (says? pattern test))))

(deftest a-server-that-dies-while-it-answers-leaves-the-outcome-unknown
  (doseq [reply ["HTTP/1.0 200 OK\r\n\r\n"
                 "HTTP/1.0 200 OK\r\n\r\n[1, 2"
                 "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n[1, 2"
                 "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n[1, 2\r\n"]]
    (with-open [listener (ServerSocket. 0 1 (InetAddress/getByName "127.0.0.1"))]
      (future (with-open [socket (.accept listener)]
                (.read (.getInputStream socket))
                (.write (.getOutputStream socket) (.getBytes reply))
                (.shutdownOutput socket)
                (slurp (.getInputStream socket))))
      (let [opts {:nodes    ["n1"], :urls true, :path "/append", :request-timeout 30000
                  :node-url {"n1" (str "http://127.0.0.1:" (.getLocalPort listener))}}]
        (is (= [:info nil] ((juxt :type :violation) (foreign/append! opts "n1" 2))) reply)))))

(deftest a-value-that-would-crash-the-run-is-refused
  (doseq [[flag value] [["--urls" "http://my_node:8001"] ["--urls" "http://127.0.0.1:99999"] ["--urls" "http://["]
                        ["--urls" "http://127.0.0.1:8001/a%zz"] ["--stall-time" "Infinity"] ["--nemesis-interval" "1e300"]
                        ["--request-timeout" (str Long/MAX_VALUE)] ["--concurrency" "99999999999999999999"]]]
    (is (str/includes? (str (first (:errors (parse [flag value])))) flag) value))
  (is (empty? (:errors (parse ["--urls" "http://[::1]:8001,https://localhost/a%20b?from=0"])))))

(deftest a-run-ends-at-once-if-no-url-has-the-route
  (with-redefs [foreign/first-look-ms 0]
    (is (thrown-with-msg? clojure.lang.ExceptionInfo #"takes no append: status 404: no such page"
                          (run (constantly {:status 404, :body "no such page"}))))))

(deftest only-the-wrong-reply-is-marked
  (let [[server] (servers/wrong :answers-with-the-list-before-the-append)]
    (is (= ["append 10"] (map #(subs % 0 9) (red-calls (run server)))))))

(deftest a-redirect-to-a-stranger-is-not-followed
  (let [strangers (atom 0)]
    (with-cluster (fn [request] (swap! strangers inc) (servers/honest request)) []
      (fn [[stranger]]
        (is (re-find #"status 307: a redirect to http.*, which is no node of the cluster"
                     (-> (run (tenth {:status 307, :redirect (str stranger "/append")})) :results :stats :errors first :words)))))
    (is (zero? @strangers))))

(deftest safety-alone-passes-a-node-that-is-stuck-but-not-a-cluster-that-says-too-little
  (let [stuck  #(if (and (= "n3" (:node %)) (< 3 (:served %))) {:status 503, :body "no leader"} (servers/honest %))
        silent #(if (< 20 (:served %)) {:status 503, :body "no leader"} (servers/honest %))
        test   (run stuck)]
    (is (= [true false false] (verdicts test)))
    (is (says? #"on n3: status 503: no leader" test))
    (is (= [true false true] (verdicts (run stuck :flags ["--safety-only"]))))
    (is (= [:unknown false :unknown] (verdicts (run silent :flags ["--safety-only"]))))))

(deftest a-stored-run-gets-the-same-verdict-again
  (doseq [server [servers/honest (first (servers/wrong :applies-a-probe-twice))]
          :let   [test   (run server)
                  stored (store/test (str (store/path test)))]]
    (is (= (verdicts test) (verdicts {:results (checker/check (:checker test) stored (:history stored) {})})))))
