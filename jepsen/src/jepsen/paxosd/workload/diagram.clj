(ns jepsen.paxosd.workload.diagram
  "Knossos's diagram of an illegal history, kept small enough to read."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [warn]]
            [knossos.analysis :as analysis]
            [knossos.linear.report :as report]
            [knossos.model :as model]))

(def ^:private calls-in-diagram 4)
(def ^:private paths-in-diagram 10)

;; Having found a history illegal, Knossos draws every order of the calls that were
;; in flight, and with ten clients that never ends. It has no option for this. The
;; limit bears on the diagram alone: the verdict is in by then.
(alter-var-root #'analysis/final-paths-for-config
                (fn [final-paths]
                  (fn [prefix final calls]
                    (final-paths prefix final (vec (take calls-in-diagram calls))))))

;; Calls must have room for their labels. This is a step of time, in pixels.
(alter-var-root #'report/hscale- (constantly 220.0))

(def ^:private margins
  "The pixels beside and below the calls, for the legend and for labels that overhang."
  {:x 240, :y 60})

(defn- render!
  "Knossos gives its picture no size, so a viewer would cut it off and not scroll."
  [history analysis file]
  (report/render-analysis! history analysis file)
  (let [{:keys [hscale time-coords process-coords]} (report/learnings history analysis)
        width  (+ (:x margins) (hscale (reduce max (map second (vals time-coords)))))
        height (+ (:y margins) (report/vscale (count process-coords)))]
    (spit file (str/replace-first (slurp file) "<svg " (format "<svg width=\"%d\" height=\"%d\" " (long width) (long height))))))

(defn draw!
  "Writes the diagram of an analysis to file. (labels values states) gives two
  functions that name, in few words, any of those :value's and any of those :state's."
  [history analysis labels file]
  (let [paths   (take paths-in-diagram (sort-by count (:final-paths analysis)))
        steps   (apply concat paths)
        labels  (labels (map (comp :value :op) steps) (keep (comp :state :model) steps))
        ;; Knossos prints a value with pr-str, which leaves a symbol unquoted.
        label   #(update % :value (comp symbol (:value labels)))
        relabel (fn [step]
                  (cond-> (update step :op label)
                    (not (model/inconsistent? (:model step))) (update :model (comp (:state labels) :state))))]
    (try (render! (mapv label history) (assoc analysis :final-paths (map #(mapv relabel %) paths)) file)
         (catch Throwable e
           (warn "Knossos could not draw" file "-" (ex-message e))))))
