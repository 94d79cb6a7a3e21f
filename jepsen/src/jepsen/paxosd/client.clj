(ns jepsen.paxosd.client
  "HTTP to a node, and the Jepsen client of the workloads for paxosd. jepsen.paxosd.outcome sorts what
  comes back into :ok, :fail and :info."
  (:require [clojure.data.json :as json]
            [clojure.string :as str]
            [jepsen.client :as client]
            [jepsen.paxosd.outcome :as outcome])
  (:import (java.io ByteArrayOutputStream IOException)
           (java.net URI)
           (java.net.http HttpClient HttpClient$Builder HttpClient$Version HttpRequest HttpRequest$BodyPublishers
                          HttpResponse HttpResponse$BodyHandler HttpResponse$BodySubscriber)
           (java.nio.channels Channels)
           (java.nio.charset StandardCharsets)
           (java.security SecureRandom)
           (java.util HexFormat)
           (java.util.concurrent CompletableFuture ExecutionException Flow$Subscription TimeUnit TimeoutException)))

(def ^:private grace-ms
  "How long the client waits beyond a request's timeout, so that the node can report the timeout itself."
  1000)

(def ^:private retry-ms
  "How long the client keeps resending a write of unknown outcome."
  10000)

(def ^:private pause-ms 100)

(def ^:private max-reply-bytes
  "The limit keeps an endless reply from filling the heap. It leaves room for a list of two million
  entries."
  (* 16 1024 1024))

(def ^:private max-depth
  "How deeply a reply's JSON may nest. Jepsen prints and stores a history by recursion, so a deeper value
  could overflow the stack."
  64)

(def ^:private repeat-share
  "The share of answered writes that are sent again, as if the reply were lost."
  0.05)

(defn- random-credential []
  (let [bytes (byte-array 32)]
    (.nextBytes (SecureRandom.) bytes)
    (.formatHex (HexFormat/of) bytes)))

(def credentials
  "The cluster's :secret and the clients' :token. They are kept out of the test map, because Jepsen
  prints and stores that map."
  {:secret (random-credential), :token (random-credential)})

(def ^:private ^HttpClient http
  (-> (HttpClient/newBuilder)
      (.version HttpClient$Version/HTTP_1_1)
      (.proxy HttpClient$Builder/NO_PROXY)
      .build))

(defn- http-request [test node {:keys [url method path query headers body as timed?]
                                :or   {method "GET", as :token, timed? true}}]
  (let [query   (str/join "&" (remove nil? [query (when timed? (str "timeout=" (:request-timeout test) "ms"))]))
        builder (-> (HttpRequest/newBuilder (URI. (str (or url ((:node-url test) node)) path (when (seq query) "?") query)))
                    (.method method (if body
                                      (HttpRequest$BodyPublishers/ofString (json/write-str body))
                                      (HttpRequest$BodyPublishers/noBody))))]
    (doseq [[header value] (cond-> headers
                             as   (assoc "Authorization" (str "Bearer " (credentials as)))
                             body (assoc "Content-Type" "application/json"))]
      (.header builder header value))
    (.build builder)))

(defn send-async
  "Starts a request to one node. A request has a :path or a whole :url, and may have:

    :method, :query, :headers, :body
    :as      The credential to send: :token (the default), :secret, or nil for none.
    :timed?  False for a route that takes no `timeout` parameter."
  ^CompletableFuture [test node request body-handler]
  (.sendAsync http (http-request test node request) body-handler))

(defn- shallow? [depth value]
  (or (not (coll? value))
      (and (pos? depth) (every? #(shallow? (dec depth) %) (if (map? value) (vals value) value)))))

(defn parse
  "Reads a JSON object as a map, and an array as a vector. Returns any other text as it is."
  [text]
  ;; data.json ignores any text after the first value. So the text is parsed inside an array, before a random
  ;; mark. The mark is the second element only if the text was exactly one value.
  (let [mark         (str (random-uuid))
        [value next] (try (json/read-str (str "[" text ",\"" mark "\"]") :key-fn keyword)
                          (catch Exception _ nil)
                          (catch StackOverflowError _ nil))]
    (if (and (= mark next) (coll? value) (shallow? max-depth value)) value text)))

(def ^:private bounded-text
  "Reads a body as text. If the body has over max-reply-bytes, it hangs up and gives nil."
  (reify HttpResponse$BodyHandler
    (apply [_ _]
      (let [buffer       (ByteArrayOutputStream.)
            channel      (Channels/newChannel buffer)
            subscription (promise)
            text         (CompletableFuture.)]
        (reify HttpResponse$BodySubscriber
          (getBody [_] text)
          (onSubscribe [_ s] (deliver subscription s) (.request s Long/MAX_VALUE))
          (onError [_ e] (.completeExceptionally text e))
          (onComplete [_] (.complete text (.toString buffer StandardCharsets/UTF_8)))
          (onNext [_ chunks]
            (run! #(.write channel %) chunks)
            (when (< max-reply-bytes (.size buffer))
              (.complete text nil)
              (.cancel ^Flow$Subscription @subscription))))))))

(defn exchange!
  "Like attempt!, but a reply also has its :text, its :location header, and whether it was :oversized?. A
  reply is :unframed? if no header said where its body ends."
  [test node request]
  (let [pending (send-async test node request bounded-text)]
    (try
      (let [^HttpResponse response (.get pending (+ (:request-timeout test) grace-ms) TimeUnit/MILLISECONDS)
            text                   (.body response)
            header                 #(.orElse (.firstValue (.headers response) %) nil)]
        {:node     node, :status (.statusCode response), :body (some-> text parse), :text text, :oversized? (nil? text)
         :location (header "Location"), :unframed? (not-any? header ["Content-Length" "Transfer-Encoding"])})
      (catch TimeoutException e
        (.cancel pending true)
        {:exception e})
      (catch ExecutionException e
        ;; The JDK reports some malformed headers as illegal arguments.
        (if (some #(instance? % (.getCause e)) [IOException IllegalArgumentException])
          {:exception (.getCause e)}
          (throw e))))))

(defn attempt!
  "Sends one request to one node, and returns an attempt for jepsen.paxosd.outcome."
  [test node request]
  (select-keys (exchange! test node request) [:node :status :body :exception]))

(defn inspect!
  "Gets one of a node's own routes, such as /status. Returns its body, or nil."
  [test node path]
  (let [{:keys [status body]} (attempt! test node {:path path, :timed? false})]
    (when (= 200 status) body)))

(defn poll
  "Calls f until it returns a true value or ms have passed. Returns f's last result."
  [ms f]
  (let [deadline (+ (System/nanoTime) (* ms 1000000))]
    (loop []
      (or (f)
          (when (< (System/nanoTime) deadline)
            (Thread/sleep (long pause-ms))
            (recur))))))

(defn- write-attempts!
  "Sends a write to node, and returns every attempt. While the outcome is unknown, it resends the write
  to random nodes under the same idempotency key, for up to retry-ms. That is worth the wait, because an
  unknown outcome tells a checker little and makes its search much longer."
  [test node request]
  (let [request  (assoc-in request [:headers "Idempotency-Key"] (str (random-uuid)))
        attempts (atom [])
        send!    (fn [node] (peek (swap! attempts conj (attempt! test node request))))
        resend!  #(outcome/answered? (send! (rand-nth (:nodes test))))
        attempt  (send! node)]
    (cond (outcome/answered? attempt)       (when (< (rand) repeat-share) (resend!))
          (not (outcome/rejected? attempt)) (poll retry-ms resend!))
    @attempts))

(defn- perform! [test node silent? {:keys [kind once?] :as request}]
  ;; A published Docker port accepts connections even if its node is dead, so every write to a dead node
  ;; would have an unknown outcome. After a request with no reply, send no more until /livez answers.
  (if (and @silent? (not (inspect! test node "/livez")))
    {:type :fail, :error :not-sent}
    (let [attempts (if (or once? (= :read kind))
                     [(attempt! test node request)]
                     (write-attempts! test node request))]
      (reset! silent? (contains? (first attempts) :exception))
      (outcome/conclude kind attempts))))

(defn insist!
  "Calls f until the completion that it gives is :ok or has a :violation, for at most the recovery time.
  Returns the last completion. If the time runs out, it sets the atom given-up?, and later calls fail at
  once."
  [test given-up? f]
  (let [result (atom {:type :fail, :error :not-sent})]
    (when-not (or @given-up?
                  (poll (* 1000 (:recovery-time test))
                        #(let [{:keys [type violation]} (reset! result (f))]
                           (or (= :ok type) violation))))
      (reset! given-up? true))
    @result))

(defrecord Client [op->request reply->completion node silent? given-up?]
  client/Client
  (open! [this _ node]
    (assoc this :node node, :silent? (atom false), :given-up? (atom false)))

  (setup! [_ _])

  (invoke! [_ test op]
    (let [request                    (op->request op)
          send!                      #(perform! test node silent? request)
          {:keys [reply] :as result} (if (:final? op) (insist! test given-up? send!) (send!))]
      (merge op
             {:node (:node reply node), :kind (:kind request)}
             (dissoc result :reply)
             (when reply (reply->completion op reply)))))

  (teardown! [_ _])

  (close! [_ _])

  client/Reusable
  (reusable? [_ _] true))

(defn client
  "A Jepsen client, from two functions.

  (op->request op) is a request for send-async, with a :kind that is :read or :write. A write that is
  :once? has no idempotency key, and is never sent again.

  (reply->completion op {:status s, :body b}) is what an answer adds to the operation, such as its
  :value.

  A completion's :node is the node that answered, if any did."
  [op->request reply->completion]
  (->Client op->request reply->completion nil nil nil))
