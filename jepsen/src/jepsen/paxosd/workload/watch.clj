(ns jepsen.paxosd.workload.watch
  "The append workload, with one watcher for each list. The clients take turns at being that watcher, so
  the watcher keeps resuming on other nodes with Last-Event-ID."
  (:require [jepsen.checker :as jepsen-checker]
            [jepsen.client :as jepsen-client]
            [jepsen.independent :as independent]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]
            [jepsen.util :as util])
  (:import (java.net.http HttpResponse$BodyHandler HttpResponse$BodySubscribers)
           (java.util.concurrent Flow$Subscriber Flow$Subscription LinkedBlockingQueue TimeUnit)
           (java.util.function BiConsumer)))

;;; Server-sent events

(defn- open-stream!
  "Sends the request, and returns a function that hangs up. The queue gets {:status s}, then each line of
  the body, and then ::end."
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
  "Reads events, each [id data], until the deadline or (enough? events). An event counts only once the
  blank line that ends it has come. An id or data that is not an integer stays text."
  [queue deadline enough?]
  (loop [events [], fields {}]
    (let [line           (when-not (enough? events) (take-before queue deadline))
          [_ field text] (some->> line (re-matches #"(id|data): ?(.*)"))]
      (cond (nil? line)                    events
            field                          (recur events (assoc fields field (or (parse-long text) text)))
            (and (= "" line) (seq fields)) (recur (conj events [(fields "id") (fields "data")]) {})
            :else                          (recur events fields)))))

(defn- listen!
  "Reads server-sent events until the stream ends, ms have passed, or (enough? events). Returns nil if
  there was no reply, and otherwise the :status. A 200 adds the :events, and the test's time at which
  the stream :opened. Any other status adds the :body."
  [test node request ms enough?]
  (let [queue   (LinkedBlockingQueue.)
        hang-up (open-stream! test node request queue)]
    (try (let [head (take-before queue (after-ms (:request-timeout test)))]
           (if (= 200 (:status head))
             (assoc head :opened (util/relative-time-nanos), :events (read-events queue (after-ms ms) enough?))
             (some-> head (assoc :body (client/parse (take-before queue (after-ms (:request-timeout test))))))))
         (finally (hang-up)))))

;;; The workload

(def ^:private watch-ms
  "How long a watch lasts. Most are short, so that watchers move often. A few are long, so that they see
  an append even on a slow cluster."
  (conj (vec (repeat 9 150)) 1500))

(def ^:private final-watch-ms 3000)
(def ^:private watch-share 0.2)

(defn- watch? [op] (= :watch (:f op)))

(defn- watch!
  "A final watch reads its list from the beginning, up to the greatest length seen. Any other watch
  resumes at the list's cursor, and moves the cursor to its last event. If the server reports a trim,
  the cursor moves to where the list now begins."
  [test node cursors lengths {:keys [final?], [k] :value}]
  (let [{:keys [after] :as cursor} (when-not final? (@cursors k))
        request                    {:path (str (append/path k) "/watch"), :timed? false
                                    :query (when-not final? "from=0")
                                    :headers (when after {"Last-Event-ID" (str after)})}
        {:keys [status body events opened]}
        (if final?
          (listen! test node request final-watch-ms #(<= (@lengths k 0) (count %)))
          (listen! test node request (rand-nth watch-ms) (constantly false)))
        told                       (when (outcome/answered? {:status status, :body body}) (:first body))
        passed                     (if told (dec told) (first (peek events)))]
    (when (integer? passed)
      (swap! cursors assoc k {:after passed, :resumes node}))
    (cond (= 200 status) {:type :ok, :value (independent/tuple k (assoc cursor :events events, :opened opened))}
          told           {:type :ok, :refused? true, :value (independent/tuple k (assoc cursor :first told))}

          ;; With no body, the reply was cut short.
          (or (= 503 status) (nil? body)) {:type :fail, :error (or status :no-reply)}
          :else {:type :fail, :error status, :violation {:unexpected-reply {:status status, :body body}}})))

(defrecord Watcher [inner cursors lengths node given-up?]
  jepsen-client/Client
  (open! [this test node]
    (assoc this :inner (jepsen-client/open! inner test node), :node node, :given-up? (atom false)))

  (setup! [_ _])

  (invoke! [_ test op]
    (if (watch? op)
      (let [send! #(watch! test node cursors lengths op)]
        (merge op {:node node, :kind :read} (if (:final? op) (client/insist! test given-up? send!) (send!))))
      (jepsen-client/invoke! inner test op)))

  (teardown! [_ _])

  (close! [_ _])

  jepsen-client/Reusable
  (reusable? [_ _] true))

(defn- check-watches [accesses test calls]
  (let [accesses (mapcat accesses (remove history/nemesis? calls))
        answered (for [{[k watch] :value :as call} (filter (every-pred watch? history/ok?) calls)]
                   (merge call watch {:key k}))
        flaw     (lists/watch-flaw answered accesses)
        refused  (first (remove history/ok? (filter (every-pred watch? :final?) calls)))
        coverage (lists/watch-coverage answered accesses)]
    (merge coverage
           (cond flaw    {:valid? false, :why (faults/describe-finding (:nodes test) calls "list" flaw)}
                 refused {:valid? false, :concerns :liveness
                          :why    (str "After healing, " (:node refused) " took no watcher.")}

                 (some zero? (vals coverage))
                 {:valid? :unknown
                  :why    (if (zero? (:live coverage))
                            "No watcher got an entry that was appended while it watched."
                            "No watcher got an entry after it moved to another node.")}

                 :else {:valid? true}))))

(defn watched
  "Like keyed/workload, but the spec's :ops may include {:f :watch}, and it must have no :prepare.
  `lengths` is the atom of append/note-length!."
  [opts lengths spec]
  (let [accesses #(when-not (watch? %) ((:accesses spec) %))]
    (-> (keyed/workload opts (assoc spec :accesses accesses, :prepare (partial remove watch?)))
        (update :client #(->Watcher % (atom {}) lengths nil nil))
        (update :checker #(jepsen-checker/compose {:linear  %
                                                   :watches (checker/of-calls (partial check-watches accesses))})))))

(defn workload [opts]
  (let [lengths (atom {})
        ops     (fn [k] (map #(if (< (rand) watch-share) {:f :watch} %) (append/ops opts k)))]
    (-> (watched opts lengths (assoc append/lists :ops ops, :observe (partial append/note-length! lengths)))
        (update :final-reads (fn [reads] (delay (mapcat #(vector % (assoc % :f :watch)) @reads)))))))
