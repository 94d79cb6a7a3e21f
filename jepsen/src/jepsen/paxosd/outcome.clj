(ns jepsen.paxosd.outcome
  "The one place that sorts replies and errors into :ok, :fail and :info. Plain
  Clojure, so that it is tested without Jepsen.

  An attempt is {:status 200, :body {...}}, or {:exception e} if no reply came. It
  may name its :node, and have the body's :text."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words])
  (:import (java.net ConnectException URI URISyntaxException)))

;;; Replies of paxosd

(def ^:private expected-errors
  "The statuses that a well-formed request may get from a troubled cluster."
  #{503 504})

(defn answered?
  "True if the state machine decided the request. A 409 is its answer too, and so is a
  410 that says where the list begins."
  [{:keys [status body]}]
  (and (map? body) (or (contains? #{200 409} status) (and (= 410 status) (integer? (:first body))))))

(defn rejected?
  "True if the attempt certainly had no effect. No timeout counts, not even
  HttpConnectTimeoutException: the JDK goes by the state of the connection when
  the timer fires, which does not prove that nothing was sent."
  [{:keys [exception body]}]
  (or (instance? ConnectException exception)
      (= "rejected" (get-in body [:error :outcome]))))

(defn- describe [{:keys [exception status body]}]
  (if exception
    (.getSimpleName (class exception))
    [status (get-in body [:error :code])]))

(defn- off-contract? [{:keys [status body] :as attempt}]
  (and status
       (not (answered? attempt))
       (not (and (expected-errors status)
                 (#{"rejected" "unknown"} (get-in body [:error :outcome]))))))

(defn- miscounted?
  "True if the numbers of an answer, or of one of its :results, do not fit its list. The models judge
  the list. A reply that a trim has overtaken says so, and may lack entries."
  [{:keys [from length list results trimmed incomplete]}]
  (or (and (vector? list) (not trimmed) (not incomplete)
           (not (and (integer? from) (integer? length) (= (count list) (max 0 (- length from))))))
      (and (vector? results) (some #(and (map? %) (miscounted? %)) results))))

(defn- violation
  "How the attempts broke the API's contract, whatever a model makes of them."
  [attempts]
  (let [answers (distinct (map #(dissoc % :node) (filter answered? attempts)))]
    (cond (next answers)                        {:one-key-two-answers (vec answers)}
          (miscounted? (:body (first answers))) {:numbers-do-not-fit-the-list (:body (first answers))}
          :else                                 (when-let [attempt (first (filter off-contract? attempts))]
                                                  {:unexpected-reply attempt}))))

(defn conclude
  "Sorts all the attempts at one request, whose kind is :read or :write. Returns
  the :type of its completion, with the :reply or the :error, and any :violation. A
  409 or 410 is :refused?. If the request was sent again after its answer, :repeat says
  whether that was :answered or :unanswered."
  [kind attempts]
  (let [answer (first (filter answered? attempts))
        repeat (second (drop-while (complement answered?) attempts))
        broken (violation attempts)]
    (cond-> (cond answer
                  {:type :ok, :reply answer}

                  (or (= :read kind) (every? rejected? attempts))
                  {:type :fail, :error (describe (first attempts))}

                  :else
                  {:type :info, :error (describe (first attempts))})
      (#{409 410} (:status answer)) (assoc :refused? true)
      repeat                        (assoc :repeat (if (answered? repeat) :answered :unanswered))
      broken                        (assoc :violation broken))))

(defn other-list
  "A violation, if there is a reply and it claims to be whole but does not have the expected list."
  [{:keys [body] :as reply} expected]
  (when (and reply (not (:incomplete body)) (not= expected (:list body)))
    {:expected-list expected, :reply body}))

;;; Replies of a foreign server

(def ^:private max-text-length
  "How much of a reply that is no list the history keeps."
  200)

(defn- maybe-cut-off?
  "True if the server may have died before it had sent the whole body. An :unframed? body ends where the
  connection does, so only its text can tell: it is empty, or does not close the bracket that it opens."
  [{:keys [status text unframed?]}]
  (and unframed?
       (not= 204 status)
       (let [text   (str/trim text)
             closer ({\[ "]", \{ "}"} (first text))]
         (or (empty? text) (and closer (not (str/ends-with? text closer)))))))

(defn- newest-only?
  "True for a reply of paxosd that has only the end of its list. Another server's :from may mean anything."
  [{:keys [from length list]}]
  (and (pos-int? from) (= length (+ from (count list)))))

(defn conclude-foreign
  "Sorts the last attempt at an append to a server that is not paxosd. An error says nothing of the
  outcome, unless it has the outcome `rejected`. An attempt may be a redirect that was :unfollowed,
  with the reason, or :oversized?. Returns the :type, with the :list or the :error, and any :violation."
  [{:keys [exception status body text unfollowed oversized?] :as attempt}]
  (let [entries (if (map? body) (:list body) body)
        said    (words/clip (str/trim (or text "")) max-text-length)
        error   (if exception (describe attempt) [status (or unfollowed said)])
        broken  (fn [how] {:type :info, :error error, :violation (str "a reply with status " status " " how)})]
    (cond (not (and status (<= 200 status 299)))
          {:type (if (or (rejected? attempt) (= "rejected" (:outcome body))) :fail :info), :error error}

          oversized?               (broken "is too large to read")
          (maybe-cut-off? attempt) {:type :info, :error [status "a body that is empty or cut off"]}
          (not (vector? entries))  (broken (str "is no list: " (pr-str said)))
          (newest-only? body)      (broken (str "has the list only from index " (:from body)))
          :else                    {:type :ok, :list entries})))

;;; Redirects of a foreign server

(def ^:private redirect-statuses
  "These say that the request belongs elsewhere. A 303 says that it was done, so it is not sent again."
  #{301 302 307 308})

(def ^:private max-hops 5)

(def ^:private max-location-length 100)

(def ^:private loopback-names #{"localhost" "127.0.0.1" "[::1]"})

(defn- origin [^URI uri]
  (let [scheme (some-> (.getScheme uri) str/lower-case)
        host   (some-> (.getHost uri) str/lower-case)]
    [scheme
     (if (loopback-names host) "localhost" host)
     (if (neg? (.getPort uri)) ({"http" 80, "https" 443} scheme) (.getPort uri))]))

(defn- route [^URI uri]
  (str (.getRawPath uri) (some->> (.getRawQuery uri) (str "?"))))

(defn- redirect-target
  "The :node and the :url for a Location in the reply from `url`, or nil."
  [cluster url location]
  (when-let [^URI uri (try (.resolve (URI. url) (URI. location)) (catch URISyntaxException _ nil))]
    (let [at?        (fn [address] (= (origin uri) (origin (URI. address))))
          same-path? #(= (.getRawPath uri) (.getRawPath (URI. (:url %))))
          reached    (filter (comp at? :url) cluster)]
      ;; Nodes behind one proxy differ only in their paths.
      (when-let [node (or (first (filter same-path? reached))
                          (first reached)
                          (first (filter #(some at? (:aliases %)) cluster))
                          (first (filter #(some at? (force (:numeric %))) cluster)))]
        (let [own (URI. (:url node))]
          {:node (:node node)
           :url  (if (or (contains? #{"" "/"} (route uri)) (and (same-path? node) (nil? (.getRawQuery uri))))
                   (:url node)
                   (str (.getScheme own) "://" (.getRawAuthority own) (route uri)))})))))

(defn follow-redirects
  "Calls (send! node url) for a node of the cluster, and again for each redirect. Returns the last
  attempt, with the :node that it went to. If that is a redirect, :unfollowed says why.

  The cluster has, for each :node, the :url of its route, and the :aliases by which the nodes know it.
  Its :numeric aliases may be a delay, which only a Location that nothing else matches will force."
  [cluster node send!]
  (loop [{:keys [node url]} (first (filter #(= node (:node %)) cluster)), hops 0]
    (let [{:keys [status location] :as attempt} (assoc (send! node url) :node node)]
      (if (and location (redirect-statuses status))
        (let [next (redirect-target cluster url location)
              stop #(assoc attempt :unfollowed (str "a redirect to " (words/clip location max-location-length) ", " %))]
          (cond (nil? next)       (stop "which is no node of the cluster")
                (= max-hops hops) (stop (str "after " max-hops " others"))
                :else             (recur next (inc hops))))
        attempt))))

;;; Errors in words

(def ^:private silences
  {"TimeoutException"      "no reply in time"
   "ConnectException"      "connection refused"
   "IOException"           "connection closed with no whole reply"
   "ProtocolException"     "a reply that is not HTTP"
   "NumberFormatException" "a reply whose Content-Length is no number"
   :not-sent               "not sent, as the node was silent"})

(defn in-words
  "The :error of a completion."
  [error]
  (let [[status said] (if (vector? error) error [error])]
    (if (integer? status)
      (str "status " status (when (seq (str said)) (str ": " (words/plain (str/replace (str said) #"\s+" " ")))))
      (silences error (words/plain (str error))))))
