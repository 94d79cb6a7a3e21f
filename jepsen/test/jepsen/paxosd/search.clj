(ns jepsen.paxosd.search
  "A naive linearizability search, to try the models on small histories without
  Knossos.")

(defn invoke [process f value] {:process process, :type :invoke, :f f, :value value})
(defn ok     [process f value] {:process process, :type :ok, :f f, :value value})
(defn fail   [process f value] {:process process, :type :fail, :f f, :value value})
(defn info   [process f value] {:process process, :type :info, :f f, :value value})

(defn- calls
  "Each operation that may have happened, with its :start and, if it is known to
  have happened, its :end."
  [history]
  (let [history (map-indexed #(assoc %2 :at %1) history)]
    (for [{:keys [type process at] :as op} history
          :when (= :invoke type)
          :let  [done (first (filter #(= process (:process %)) (drop (inc at) history)))]
          :when (not= :fail (:type done))]
      (if (= :ok (:type done))
        (assoc done :start at, :end (:at done))
        (assoc op :start at)))))

(defn- completes? [step state calls]
  (if-let [ends (seq (keep :end calls))]
    (some (fn [call]
            (let [result (step state call)]
              (and (not (:illegal result))
                   (completes? step (:state result) (disj calls call)))))
          (filter #(< (:start %) (apply min ends)) calls))
    true))

(defn linearizable? [step initial history]
  (boolean (completes? step initial (set (calls history)))))
