(ns jepsen.paxosd.foreign
  "Tests a foreign server, which is any server that is not paxosd. Such a server has one list and one
  route: POST /append takes {\"value\": n} and answers with the whole list. So the suite reads the list
  by appending a probe, which is a negative number.

  Every append must go through append! or look!, which record it. An append that was not recorded would
  look like an entry that the server had invented."
  (:require [clojure.tools.logging :refer [warn]]
            [jepsen.client :as jepsen-client]
            [jepsen.control :as c]
            [jepsen.control.core :as control]
            [jepsen.history :as h]
            [jepsen.independent :as independent]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.startup :as startup]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]
            [jepsen.util :as util])
  (:import (java.net URI)))

;;; Appends

(defn- unused-number
  "A random number from which to count, so that the values are very unlikely to repeat those of an
  earlier test of the same cluster. It leaves room to count on within 32 bits."
  []
  (+ 1000000 (rand-int 2000000000)))

(defn append-state
  "The state that a test keeps under :appends."
  [{:keys [urls]}]
  {:recorder   (history/recorder)
   :last-probe (atom (if urls (- (unused-number)) 0))
   :addresses  (atom nil)})

(defn- addresses!
  "The IP addresses of each node, as `hostname -I` gives them there. The nodes are asked only once."
  [{{:keys [addresses]} :appends :as test}]
  (let [ask (delay (c/on-nodes test (fn [_ _] (re-seq #"\d+\.\d+\.\d+\.\d+" (c/exec :hostname :-I)))))]
    @(swap! addresses #(or % ask))))

(defn- url [test node]
  (let [base ((:node-url test) node)]
    (if (seq (.getPath (URI. base)))
      base
      (str base (:path test)))))

(defn- cluster
  "The nodes, as outcome/follow-redirects takes them. The nodes of --urls have no aliases."
  [{:keys [nodes urls] :as test}]
  (for [node nodes
        :let [at #(str "http://" (layout/address test %))]]
    {:node    node
     :url     (url test node)
     :aliases (when-not urls (map at [node (layout/member-id test node)]))
     :numeric (delay (when-not urls (map at (get (addresses! test) node))))}))

(defn- send! [test node value]
  (let [attempt (outcome/follow-redirects (cluster test) node
                                          #(client/exchange! test %1 {:method "POST", :url %2, :body {:value value}
                                                                      :as     nil, :timed? false}))]
    (cond-> (assoc (outcome/conclude-foreign attempt) :node node)
      (not= node (:node attempt)) (assoc :answered-by (:node attempt)))))

(defn- recorded [test value {:keys [list] :as result}]
  (assoc (dissoc result :list)
         :value (cond-> {:value value}
                  list (assoc :list (history/record! (:recorder (:appends test)) value list)))))

(defn append!
  "Appends a value, with no retry. Returns what the completion adds to its operation. The :node is the
  node that was asked. After a redirect, :answered-by is the node that replied."
  [test node value]
  (recorded test value (send! test node value)))

(defn- look!
  "Gets the list by appending a probe, and notes the probe in the test's journal. Returns :ok with the
  :list and its :recorded form, or :fail with the :error and any :violation."
  [test node]
  (let [value  (swap! (:last-probe (:appends test)) dec)
        start  (System/nanoTime)
        result (send! test node value)
        call   (assoc (recorded test value result) :f :append, :start start, :end (System/nanoTime))]
    (history/note-probe! (:probes test) call)
    (if (:list result)
      (assoc result :recorded (:list (:value call)))
      (assoc result :type :fail))))

;;; The server

(defn- probe! [test node]
  (let [{:keys [error violation]} (look! test node)]
    (or violation error)))

(defn- readiness [test node]
  (let [{:keys [type error]} (look! test node)]
    {:ready? (= :ok type), :status (when (vector? error) (first error))}))

(def server
  "The functions that jepsen.paxosd.db/paxosd describes, for a foreign server."
  {:program     (fn [test _] (:program test))
   :args        (fn [test node _] (layout/expand (:args test "") test node))
   :readiness   readiness
   :probe!      probe!
   :inspect!    (constantly nil)
   :credentials (constantly {})})

(defn- no-host! []
  (throw (UnsupportedOperationException. "A cluster that is given by --urls has no hosts to run commands on")))

(defn running-cluster
  "The part of a test that says how to reach the cluster of --urls."
  [{:keys [nodes urls]}]
  {:node-url (zipmap nodes urls)
   :remote   (reify control/Remote
               (connect [this _] this)
               (disconnect! [this] this)
               (execute! [_ _ _] (no-host!))
               (upload! [_ _ _ _ _] (no-host!))
               (download! [_ _ _ _ _] (no-host!)))})

;;; The workload

(def ^:private first-look-ms 10000)

(defn- the-list [value]
  (independent/tuple 0 value))

(defn- final-read!
  "Sends probes to node until one is answered."
  [test node given-up?]
  (let [{:keys [recorded] :as result} (client/insist! test given-up? #(look! test node))]
    ;; Any violation is in the journal with its probe, and must not count twice.
    (cond-> (dissoc result :list :recorded :violation)
      recorded (assoc :value (the-list {:list recorded})))))

(defn- absent?
  "True if an error shows that a URL has no server or no such route. Other errors may come from a server
  that is only in trouble."
  [error]
  (if (vector? error)
    (startup/no-such-route (first error))
    (= "ConnectException" error)))

(defn- first-look!
  "Adds the entries of a cluster that already runs to the atom `taken`. If this node is absent?, adds it
  to the atom `absent`, and ends the run once every node is in there."
  [test node taken absent]
  (let [last-look (atom nil)]
    (if-let [entries (client/poll first-look-ms #(:list (reset! last-look (look! test node))))]
      (swap! taken into entries)
      (let [error      (:error @last-look)
            words      (str ((:node-url test) node) " takes no append: " (outcome/in-words error))
            now-absent (if (absent? error) (swap! absent conj node) #{})]
        (if (every? now-absent (:nodes test))
          (throw (startup/failure (str words ". Nor does any other of --urls.") nil))
          (warn words))))))

(defrecord Client [taken absent node given-up?]
  jepsen-client/Client
  (open! [this _ node]
    (assoc this :node node, :given-up? (atom false)))

  (setup! [_ test]
    (history/set-origin! (:probes test) util/*relative-time-origin*)
    (when (:urls test)
      (first-look! test node taken absent)))

  (invoke! [_ test {:keys [final?], [_ request] :value :as op}]
    (if final?
      (merge op {:node node, :kind :read} (final-read! test node given-up?))
      (merge op {:kind :write} (update (append! test node (:value request)) :value the-list))))

  (teardown! [_ _])

  (close! [_ _])

  jepsen-client/Reusable
  (reusable? [_ _] true))

(defn- whole-history
  "Applies history/whole to a Jepsen history, whose values are tuples of a key and a value."
  [test ops]
  (let [on-values (fn [f ops] (map #(cond-> % (integer? (:process %)) (update :value f)) ops))
        whole     (history/whole (on-values second (map #(into {} %) ops)) (:probes test) (:urls test))]
    (h/history (vec (map-indexed #(assoc %2 :index %1) (on-values the-list whole))))))

(defn- fresh-values
  "The values to append, less those that are taken. If a running cluster did not show its list, the list
  may hold any small number, so the values start at an unused-number."
  [urls taken]
  (remove taken (iterate inc (if (and urls (empty? taken)) (unused-number) 1))))

(defn workload
  "The append workload, for a server with one list and no reads."
  [{:keys [urls]}]
  (let [taken (atom #{})]
    {:client        (->Client taken (atom #{}) nil nil)
     ;; Jepsen forces the delay after the clients' setup.
     :generator     (delay (for [n (fresh-values urls @taken)]
                             {:f :append, :value (the-list {:value n})}))
     :final-reads   {:f :read, :value (the-list nil)}
     :whole-history whole-history
     :accesses      (:accesses append/lists)
     :checker       (keyed/checker append/lists)}))
