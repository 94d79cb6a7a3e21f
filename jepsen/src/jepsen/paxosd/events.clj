(ns jepsen.paxosd.events
  "Reads a stream of server-sent events for a short while."
  (:require [jepsen.paxosd.client :as client]
            [jepsen.util :as util])
  (:import (java.net.http HttpResponse$BodyHandler HttpResponse$BodySubscribers)
           (java.util.concurrent Flow$Subscriber Flow$Subscription LinkedBlockingQueue TimeUnit)
           (java.util.function BiConsumer)))

(defn- open!
  "Sends the request. Its {:status s}, then each line, then ::end arrive on the queue.
  Returns a function that hangs up."
  [test node request ^LinkedBlockingQueue queue]
  (let [subscription (promise)
        subscriber   (reify Flow$Subscriber
                       (onSubscribe [_ s] (deliver subscription s) (.request s Long/MAX_VALUE))
                       (onNext [_ line] (.put queue line))
                       (onError [_ _])
                       (onComplete [_]))
        pending      (client/send-async test node request
                                        (reify HttpResponse$BodyHandler
                                          (apply [_ response]
                                            (.put queue {:status (.statusCode response)})
                                            (HttpResponse$BodySubscribers/fromLineSubscriber subscriber))))]
    (.whenComplete pending (reify BiConsumer (accept [_ _ _] (.put queue ::end))))
    (fn []
      (when (realized? subscription) (.cancel ^Flow$Subscription @subscription))
      (.cancel pending true))))

(defn- take-before [^LinkedBlockingQueue queue deadline]
  (let [item (.poll queue (- deadline (System/nanoTime)) TimeUnit/NANOSECONDS)]
    (when-not (= ::end item) item)))

(defn- after-ms [ms]
  (+ (System/nanoTime) (* ms 1000000)))

(defn- read-events
  "An event counts once its blank line has come. An id or data that is no integer stays text."
  [queue deadline enough?]
  (loop [events [], fields {}]
    (let [line           (when-not (enough? events) (take-before queue deadline))
          [_ field text] (some->> line (re-matches #"(id|data): ?(.*)"))]
      (cond (nil? line)                    events
            field                          (recur events (assoc fields field (or (parse-long text) text)))
            (and (= "" line) (seq fields)) (recur (conj events [(fields "id") (fields "data")]) {})
            :else                          (recur events fields)))))

(defn listen!
  "Reads until the stream ends, ms have passed, or (enough? events). Returns the
  :status, nil if there was no reply. A 200 adds the :events, each [id data], and the
  test's time at which the stream had :opened. Any other status adds the :body."
  [test node request ms enough?]
  (let [queue   (LinkedBlockingQueue.)
        hang-up (open! test node request queue)]
    (try (let [head (take-before queue (after-ms (:request-timeout test)))]
           (if (= 200 (:status head))
             (assoc head :opened (util/relative-time-nanos), :events (read-events queue (after-ms ms) enough?))
             (some-> head (assoc :body (client/parse (take-before queue (after-ms (:request-timeout test))))))))
         (finally (hang-up)))))
