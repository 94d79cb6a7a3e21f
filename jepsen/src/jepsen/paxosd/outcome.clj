(ns jepsen.paxosd.outcome
  "The one place that sorts replies and errors into :ok, :fail and :info.

  An attempt is one HTTP exchange: {:status 200, :body {...}}, or {:exception e} if no reply came. It
  may also have its :node and the body's :text.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words])
  (:import (java.net ConnectException URI URISyntaxException)))

;;; Replies of paxosd

(def ^:private expected-errors
  "The statuses that a well-formed request may get from a troubled cluster."
  #{503 504})

(defn answered?
  "True if the state machine decided the request. That includes its refusals: a 409, and a 410 that says
  where the list begins."
  [{:keys [status body]}]
  (and (map? body) (or (contains? #{200 409} status) (and (= 410 status) (integer? (:first body))))))

(defn rejected?
  "True if the attempt certainly had no effect. A timeout never proves that, not even
  HttpConnectTimeoutException: the JDK picks that exception by the state of the connection when the
  timer fires, and the request may have been sent all the same."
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
  "True if :from and :length do not fit the number of entries in an answer's list, or in a list of its
  :results. The entries themselves are for the models to judge. A reply that is marked as trimmed or
  incomplete may lack entries."
  [{:keys [from length list results trimmed incomplete]}]
  (or (and (vector? list) (not trimmed) (not incomplete)
           (not (and (integer? from) (integer? length) (= (count list) (max 0 (- length from))))))
      (and (vector? results) (some #(and (map? %) (miscounted? %)) results))))

(defn- violation
  "How the attempts at one request broke the API's contract, or nil. This does not depend on any model."
  [attempts]
  (let [answers (distinct (map #(dissoc % :node) (filter answered? attempts)))]
    (cond (next answers)                        {:one-key-two-answers (vec answers)}
          (miscounted? (:body (first answers))) {:numbers-do-not-fit-the-list (:body (first answers))}
          :else                                 (when-let [attempt (first (filter off-contract? attempts))]
                                                  {:unexpected-reply attempt}))))

(defn conclude
  "Sorts all the attempts at one request, whose kind is :read or :write. Returns the :type of the
  completion, with the :reply or the :error, and any :violation. A 409 or 410 is :refused?. If the
  request was sent again after it had been answered, :repeat says whether the repeat was :answered or
  :unanswered."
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
  "A violation if the reply has another list than expected, or nil. A reply that is missing or marked as
  incomplete is no violation."
  [{:keys [body] :as reply} expected]
  (when (and reply (not (:incomplete body)) (not= expected (:list body)))
    {:expected-list expected, :reply body}))

;;; Replies of a foreign server

(def ^:private max-text-length
  "How much of a reply that is no list the history keeps."
  200)

(defn- maybe-cut-off?
  "True if the server may have died before it had sent the whole body. An :unframed? body ends where the
  connection closes, so the only sign is its text: empty, or with no closing bracket to match its first
  character."
  [{:keys [status text unframed?]}]
  (and unframed?
       (not= 204 status)
       (let [text   (str/trim text)
             closer ({\[ "]", \{ "}"} (first text))]
         (or (empty? text) (and closer (not (str/ends-with? text closer)))))))

(defn- newest-only?
  "True for a reply of paxosd that has only the newest entries of its list. :length must fit too, because
  another server may use :from for something else."
  [{:keys [from length list]}]
  (and (pos-int? from) (= length (+ from (count list)))))

(defn conclude-foreign
  "Sorts the last attempt at an append to a foreign server. An error leaves the outcome unknown, unless
  the connection was refused or the reply says `rejected`. The attempt may be :oversized?, or a redirect
  with the reason why it was :unfollowed. Returns the :type, with the :list or the :error, and any
  :violation."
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

;; A redirect is followed only to a node of the cluster, at the address by which the suite reaches that node.
;; The host in a Location is compared and never resolved: on the machine that runs the suite, a container's
;; name means nothing or another host.

(def ^:private redirect-statuses
  "The statuses that ask for the same request elsewhere. 303 is left out: it says that the request was
  carried out, so the append must not be sent again."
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
  "The :node and the :url to which a Location leads, or nil if it leads outside the cluster. `url` is
  where the redirect came from."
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
  attempt, with the :node that it went to. If that attempt is a redirect too, :unfollowed says why it
  was not followed.

  The cluster is a list of maps. Each has a :node, the :url of its route, the :aliases by which the
  other nodes know it, and its :numeric aliases. Those may be a delay, which is forced only if nothing
  else matches a Location."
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
  "The :error of a completion, in words."
  [error]
  (let [[status said] (if (vector? error) error [error])]
    (if (integer? status)
      (str "status " status (when (seq (str said)) (str ": " (words/plain (str/replace (str said) #"\s+" " ")))))
      (silences error (words/plain (str error))))))
