(ns jepsen.paxosd.nemesis.clock
  "Sets the clocks of some nodes wrong. A paxosd with the build tag faults adds the seconds
  in a file to each reading of the wall clock, so no host's clock is touched."
  (:require [jepsen.control :as c]
            [jepsen.generator :as gen]
            [jepsen.nemesis :as nemesis]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.shell :refer [as-root]]
            [jepsen.paxosd.skew :as skew]
            [jepsen.util :as util]))

(def ^:private file (layout/path "clock"))

(def ^:private notice-ms
  "How long to wait for a node's metrics to show its new reading."
  500)

(defn- skew!
  "Returns the nodes whose own metrics show that their reading has moved."
  [test seconds]
  (c/on-nodes test (keys seconds)
              (fn [test node]
                (as-root test (c/exec :echo (seconds node) :> (str file ".new") c/&& :mv (str file ".new") file))))
  (->> (keys seconds)
       (util/real-pmap (fn [node]
                         (client/poll notice-ms #(when (skew/noticed? (client/inspect! test node "/metrics")) node))))
       (filterv some?)))

(def ^:private clock-nemesis
  (reify
    nemesis/Reflection
    (fs [_] #{:start-clock :stop-clock})

    nemesis/Nemesis
    (setup! [this _] this)

    (invoke! [_ test {:keys [f value] :as op}]
      (case f
        :start-clock (assoc-in op [:value :moved] (skew! test (:seconds value)))
        :stop-clock  (do (c/with-all-nodes test (as-root test (c/exec :rm :-f file))) op)))

    (teardown! [_ _])))

(defn package [{:keys [faults interval nodes] :as opts}]
  (when (:clock faults)
    (let [limits (skew/limits opts)
          starts (fn [most] (fn [] {:type :info, :f :start-clock, :value {:seconds (skew/draw limits most)}}))
          stop   {:type :info, :f :stop-clock}]
      {:nemesis         clock-nemesis
       :generator       (gen/stagger interval (gen/flip-flop (starts (count nodes)) (gen/repeat stop)))
       :final-generator stop
       :mild            [[(gen/once (starts 1)) stop]]
       :measures        {:clocks-moved #(when (= :start-clock (:f %)) (count (:moved (:value %))))}
       :perf            #{{:name "clock", :start #{:start-clock}, :stop #{:stop-clock}, :color "#6FB88A"}}})))
