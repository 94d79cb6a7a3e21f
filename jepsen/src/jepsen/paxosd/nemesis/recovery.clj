(ns jepsen.paxosd.nemesis.recovery
  "The end of every run: sees each node append and read, then saves its metrics."
  (:require [clojure.data.json :as json]
            [jepsen.nemesis :as nemesis]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.store :as store]
            [jepsen.util :as util]))

(defn- probe!
  "Appends through node and reads the value back from it. Returns what went wrong,
  or nil."
  [test node]
  (let [path   (str "/lists/probe-" (random-uuid))
        failed (fn [kind request]
                 (let [{:keys [error reply]} (outcome/conclude kind [(client/attempt! test node request)])]
                   (when (not= [node] (:list (:body reply)))
                     {kind (or error reply)})))]
    (or (failed :write {:method "POST", :path (str path "/append"), :body {:value node}})
        (failed :read {:path path}))))

(defn- await-node! [test node]
  (let [start   (System/nanoTime)
        problem (atom nil)]
    (if (client/poll (* 1000 (:recovery-time test)) #(nil? (reset! problem (probe! test node))))
      {:recovered-ms (quot (- (System/nanoTime) start) 1000000)
       :conflicts    (:conflicts (client/inspect! test node "/status"))}
      {:stuck @problem})))

(defn- save-state! [test node]
  (when-let [metrics (client/inspect! test node "/metrics")]
    (spit (store/path! test node "metrics.txt") metrics))
  (when-let [status (client/inspect! test node "/status")]
    (spit (store/path! test node "status.json") (json/write-str status))))

(def package
  {:final-generator {:type :info, :f :await-recovery}
   :perf            #{}
   :nemesis
   (reify
     nemesis/Reflection
     (fs [_] #{:await-recovery})

     nemesis/Nemesis
     (setup! [this _] this)

     (invoke! [_ {:keys [nodes] :as test} op]
       (assoc op :value (zipmap nodes (util/real-pmap #(await-node! test %) nodes))))

     ;; The last moment at which the nodes run: Jepsen kills them to fetch their logs.
     (teardown! [_ test]
       (dorun (util/real-pmap #(save-state! test %) (:nodes test)))))})
