(ns jepsen.paxosd.workload.keyed
  "What the workloads that Knossos checks have in common: the client and the generator, the checker, and
  the diagram of an illegal history. The cost of a search grows fast with the length of a history. So
  all clients use one key (a list, a lock or a group) for a few operations and then move on, and each
  key is checked alone."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [warn]]
            [jepsen.checker :as jepsen-checker]
            [jepsen.generator :as gen]
            [jepsen.history :as h]
            [jepsen.independent :as independent]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.faults :as faults]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.words :as words]
            [jepsen.store :as store]
            [knossos.analysis :as analysis]
            [knossos.linear.report :as report]
            [knossos.model :as model]
            [knossos.model.memo :as memo]
            [knossos.wgl :as wgl])
  (:import (knossos.model Model)))

;;; The diagram of an illegal history

(def ^:private calls-in-diagram 4)
(def ^:private paths-in-diagram 4)

;; When Knossos has found a history illegal, it works out every order of the calls that were in flight, to
;; draw them. With ten clients that never ends, and Knossos has no option to limit it. This limit affects only
;; the diagram, since the verdict is known by then.
(alter-var-root #'analysis/final-paths-for-config
                (fn [final-paths]
                  (fn [prefix final calls]
                    (final-paths prefix final (vec (take calls-in-diagram calls))))))

;; Widens one step of time, in pixels, so that calls have room for their labels.
(alter-var-root #'report/hscale- (constantly 260.0))

(def ^:private margins
  "The pixels beside and below the calls, for the legend and for labels that overhang."
  {:x 240, :y 60})

(def ^:private clash-style "style=\"fill: #FF9E9E; stroke: #C00000; stroke-width: 3\" ")

(defn- mark
  "Colours a call's box red. The box is found by its link to the call's completion in the timeline."
  [svg {:keys [index]}]
  (str/replace svg (re-pattern (str "(#i" index "\"[^>]*><rect )")) (str "$1" clash-style)))

(def ^:private caption-columns 90)
(def ^:private caption-line-height 22)

(defn- caption [lines top]
  (apply str (map-indexed (fn [i line]
                            (format "<text x=\"20\" y=\"%d\" font-family=\"sans-serif\" font-size=\"15\" fill=\"#C00000\">%s</text>"
                                    (long (+ top (* i caption-line-height))) (words/markup line)))
                          lines)))

(defn- render!
  "Has Knossos draw the diagram, then marks the clashing calls and adds the caption. Also sets the
  picture's size: Knossos sets none, so a viewer would cut the picture off and not scroll."
  [history analysis clashing text file]
  (report/render-analysis! history analysis file)
  (let [{:keys [hscale time-coords process-coords]} (report/learnings history analysis)
        lines  (re-seq (re-pattern (str "\\S.{0," caption-columns "}(?= |$)")) text)
        width  (max (* 9 caption-columns) (+ (:x margins) (hscale (reduce max (map second (vals time-coords))))))
        top    (+ (:y margins) (report/vscale (count process-coords)) caption-line-height)
        height (+ top (* caption-line-height (count lines)))]
    (spit file (-> (reduce mark (slurp file) clashing)
                   (str/replace-first "<svg " (format "<svg width=\"%1$d\" height=\"%2$d\" viewBox=\"-20 0 %1$d %2$d\" "
                                                    (long width) (long height)))
                   (str/replace "</svg>" (str (caption lines top) "</svg>"))))))

(defn- paths-through
  "The paths to draw, which between them show every clashing call. A step that is not from Knossos's
  search is :added?.

  Knossos stops at the first call that it cannot place. That may be a correct call whose reply only
  follows from a wrong reply. Knossos's paths would then blame the correct call, so one path through the
  clashing calls is drawn instead."
  [analysis clashing]
  (let [clashing (sort-by :index clashing)]
    (if (some #(= (:index (:op analysis)) (:index %)) clashing)
      (let [clash? (comp (set (map :index clashing)) :index :op)
            paths  (take paths-in-diagram (sort-by (juxt #(count (remove clash? %)) count) (:final-paths analysis)))
            drawn  (set (map (comp :index :op) (apply concat paths)))]
        (concat paths (for [op clashing, :when (not (drawn (:index op)))] [{:op op, :added? true}])))
      [(conj (mapv (fn [op] {:op op, :added? true}) (butlast clashing))
             {:op (last clashing), :added? true, :model (model/inconsistent "no order explains this")})])))

(defn- calls-among
  "The invocations and completions of the calls whose completions have these indexes."
  [history indexes]
  (let [invocations (volatile! {})]
    (->> history
         (into [] (mapcat (fn [{:keys [type process index] :as op}]
                            (cond (= :invoke type) (do (vswap! invocations assoc process op) nil)
                                  (indexes index)  [(@invocations process) op]))))
         (sort-by :index))))

(defn- draw!
  "Writes the diagram of an analysis to file, with the :clashing completions in red and the :words below.
  Knossos escapes nothing, so every text that may be a server's is escaped here.

  (labels values states) returns two functions, :value and :state, that give a short name to any of
  those values and states."
  [history analysis labels {:keys [clashing words]} file]
  (try
    (let [paths    (paths-through analysis clashing)
          steps    (apply concat paths)
          searched (set (map (comp :index :op) (remove :added? steps)))
          history  (calls-among history (set (map (comp :index :op) steps)))
          labels   (labels (map :value history) (keep (comp :state :model) steps))
          label    (fn [{:keys [type index value node answered-by] :as op}]
                     (cond-> (assoc (select-keys op [:index :process :type :f])
                                    ;; Knossos prints a value with pr-str, which leaves a symbol unquoted.
                                    :value (symbol nil (words/markup (str ((:value labels) value)
                                                                          ({:fail " rejected", :info " ?"} type)
                                                                          " (" (or answered-by node) ")"))))
                       ;; Knossos would leave out a failed call, and stretch a call of unknown outcome to the edge.
                       (and (#{:fail :info} type) (not (searched index))) (assoc :type :ok)))
          history  (mapv label history)
          by-index (into {} (map (juxt :index identity)) history)
          relabel  (fn [{:keys [op model]}]
                     {:op    (by-index (:index op))
                      :model (cond (model/inconsistent? model) (model/inconsistent (words/markup (:msg model)))
                                   model                       (words/markup ((:state labels) (:state model)))
                                   :else                       "")})]
      (render! history {:valid? false, :final-paths (map #(mapv relabel %) paths)} clashing (str "In red: " words ".") file))
    (catch Throwable e
      (warn "Knossos could not draw" file "-" (ex-message e)))))

;;; The checker

;; Makes a Knossos model from the `step` function of a model in model/, which needs no Knossos itself.
(defrecord PlainModel [step-fn state]
  Model
  (step [_ op]
    ;; Knossos's operations support keyword look-up but throw when destructured, so the step gets a map.
    (let [result (step-fn state {:f (:f op), :value (:value op)})]
      (if-let [why (:illegal result)]
        (model/inconsistent why)
        (PlainModel. step-fn (:state result))))))

;; Before it searches, Knossos tries every operation on every state, to cache the results. These models have
;; about one state for each operation, so filling the cache can take minutes and saves nothing. Knossos has no
;; option to skip it. The replacement returns what Knossos itself returns for a model with too many states.
(alter-var-root #'memo/memo (constantly (fn [model history] {:model model, :history history})))

(defn- search
  "Knossos's analysis of the first piece of a history that is not legal, or of the last piece if all are
  legal."
  [{:keys [step initial plan]} test ops]
  (let [{:keys [initial pieces]} (if plan (plan ops) {:initial initial, :pieces [ops]})]
    (reduce (fn [{:keys [model]} piece]
              (let [analysis (wgl/analysis model piece)]
                (console/searched! test (/ (count ops) 2 (count pieces)))
                (if (true? (:valid? analysis)) analysis (reduced analysis))))
            {:model (->PlainModel step initial)}
            pieces)))

(defn- explain
  "What is wrong with the illegal history of key k: the :time, the :words and the :clashing completions.
  The words come from lists/contradiction if it finds one, since those are clearer than Knossos's."
  [{:keys [accesses labels]} k ops {:keys [op final-paths]}]
  (if-let [found (lists/contradiction (mapcat #(accesses (update % :value (partial independent/tuple k)))
                                              (history/calls ops)))]
    (let [ends (set (map (juxt :process :end) (:calls found)))]
      (assoc (select-keys found [:time :words :details])
             :clashing (filter #(and (not= :invoke (:type %)) (ends [(:process %) (:time %)])) ops)))
    {:time     (:time op)
     :clashing [op]
     :words    (str "no order of the calls explains " (name (:f op)) " "
                    ((:value (labels [(:value op)] [])) (:value op)) " (" (:node op) "): "
                    ;; Take the reason from a path that ends at this call. Some paths end at another call.
                    (some #(when (= (:index op) (:index (:op %))) (:msg (:model %)))
                          (map last (sort-by count final-paths))))}))

(defn- linearizable [{:keys [prepare labels] :or {prepare identity} :as spec}]
  (reify jepsen-checker/Checker
    (check [_ test ops opts]
      (let [ops      (vec (prepare (map #(into {} %) (filter h/client-op? ops))))
            analysis (search spec test ops)]
        (case (:valid? analysis)
          true  {:valid? true}
          false (let [found (explain spec (:history-key opts) ops analysis)]
                  (draw! ops analysis labels found (str (store/path! test (:subdirectory opts) "linear.svg")))
                  (assoc (dissoc found :clashing) :valid? false))
          {:valid? :unknown, :time (:time (first ops)), :words (str "Knossos gave up: " (:cause analysis))})))))

(defn- in-brief
  "Keeps the verdict short, by telling only of the key that failed first. Each key's full result is in
  its own folder."
  [inner noun]
  (reify jepsen-checker/Checker
    (check [_ test ops opts]
      (let [{:keys [valid? results]} (jepsen-checker/check inner test ops opts)
            failures (when-not (true? valid?) (filter #(= valid? (:valid? (val %))) results))
            several? (next results)
            found    (first (sort-by :time (for [[k {:keys [linear]}] failures, :when (:words linear)]
                                             (assoc linear :key k))))]
        (merge {:valid? valid?, :key-count (count results)}
               (when (seq failures) {:failure-count (count failures)})
               (cond found
                     {:why     (str (if several? (str (count failures) " of " (count results) " " noun "s") (str "The " noun))
                                    (if (false? valid?) " broke linearizability. " " got no verdict. ")
                                    (faults/describe-finding (:nodes test) (history/calls ops) (when several? noun) found))
                      :details (:details found)
                      :see     (for [file ["linear.svg" "timeline.html"]]
                                 (str independent/dir "/" (:key found) "/" file))}

                     (seq failures)
                     {:error (some :error (vals (val (first failures))))}))))))

(defn checker
  "Checks each key with Knossos. Takes what `workload` takes."
  [spec]
  (in-brief (independent/checker (jepsen-checker/compose {:linear (linearizable spec), :timeline checker/timeline}))
            (:noun spec)))

;;; The workload

(defn op-numbers
  "A number for each operation on key k. No two keys share a number, so the numbers make unique values."
  [{:keys [ops-per-key]} k]
  (range (* k ops-per-key) (* (inc k) ops-per-key)))

(defn weighted
  "A vector for rand-nth, from a map of each choice to its weight."
  [weights]
  (into [] (mapcat (fn [[choice weight]] (repeat weight choice))) weights))

(defn workload
  "Takes the options of a test, and:

    :noun          What a key is called.
    :step :initial A model of one key, as in jepsen.paxosd.model.list.
    :prepare       Rewrites one key's history before the search. Optional.
    :plan          In place of :initial, a function like jepsen.paxosd.model.list/plan. Optional.
    :labels        Gives short names to values and states: see draw!.
    :accesses      (accesses call) is the call's accesses, for jepsen.paxosd.checker.lists.
    :ops           (ops k) is a generator for key k.
    :op->request   (op->request k f value) is a request. It must handle :read, for the final reads.
    :reply->value  (reply->value f value reply) is the value of the completion.
    :observe       (observe k value) is called with each completion's value. Optional."
  [{:keys [concurrency ops-per-key]} {:keys [ops op->request reply->value observe accesses] :as spec}]
  (let [last-key (atom 0)]
    {:client      (client/client
                   (fn [{:keys [f], [k value] :value}]
                     (swap! last-key max k)
                     (op->request k f value))
                   (fn [{:keys [f], [k value] :value} reply]
                     (let [value (reply->value f value reply)]
                       (when observe (observe k value))
                       {:value (independent/tuple k value)})))
     :generator   (independent/concurrent-generator concurrency (range) #(gen/limit ops-per-key (ops %)))
     :final-reads (delay (for [k (range (inc @last-key))]
                           {:f :read, :value (independent/tuple k nil)}))
     :accesses    accesses
     :checker     (checker spec)}))
