(ns jepsen.paxosd.outcome
  "The one place that sorts replies and errors into :ok, :fail and :info. Plain
  Clojure, so that it is tested without Jepsen.

  An attempt is {:status 200, :body {...}}, or {:exception e} if no reply came. It
  may name its :node."
  (:import (java.net ConnectException)))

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

(defn- violation
  "How the attempts broke the API's contract, whatever a model makes of them."
  [attempts]
  (let [answers (distinct (map #(dissoc % :node) (filter answered? attempts)))]
    (if (next answers)
      {:one-key-two-answers (vec answers)}
      (when-let [attempt (first (filter off-contract? attempts))]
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

(defn conclude-foreign
  "Sorts the one attempt at an append to a server that is not paxosd. Its errors say
  nothing of the outcome. Returns the :type, with the :list or the :error, and any
  :violation."
  [{:keys [exception status body] :as attempt}]
  (let [entries (if (map? body) (:list body) body)
        unknown {:type :info, :error (or status (describe attempt))}]
    (cond (instance? ConnectException exception)    (assoc unknown :type :fail)
          (not (and status (<= 200 status 299)))    unknown
          (not (vector? entries))                   (assoc unknown :violation {:reply-is-no-list body})
          (and (map? body) (not= 0 (:from body 0))) (assoc unknown :violation {:list-starts-at (:from body)})
          :else                                     {:type :ok, :list entries})))
