(ns jepsen.paxosd.history
  "A history as the checks read it. Plain Clojure, so that it is tested without Jepsen."
  (:require [jepsen.paxosd.model.interned :as interned]))

;;; Calls

(defn calls
  "Each completion in the history, with the :start and :end of its operation, in
  nanoseconds. It loses Jepsen's :index, which the checks would take for that of a list."
  [history]
  (let [starts (volatile! {})]
    (into []
          (keep (fn [op]
                  (if-let [start (@starts (:process op))]
                    (do (vswap! starts dissoc (:process op))
                        (-> (into {} op) (dissoc :index) (assoc :start start, :end (:time op))))
                    (do (vswap! starts assoc (:process op) (:time op))
                        nil))))
          history)))

(defn nemesis? [call] (= :nemesis (:process call)))

(defn ok? [call] (= :ok (:type call)))

(defn success?
  "True if the call did what it asked for. A refusal is an answer, but no success."
  [call]
  (and (ok? call) (not (:refused? call))))

(defn work
  "The clients' calls, less the suite's probes and the final reads."
  [calls]
  (remove (some-fn nemesis? :probe? :final?) calls))

(defn nanos [seconds] (long (* seconds 1e9)))

;;; The replies of a foreign server

(def ^:private max-forked-entries
  "A reply forks if it differs from an earlier one at some index, and one fork makes a history illegal.
  A server whose every reply forks would fill the heap, so such replies are kept only up to here."
  100000)

(defn recorder
  "Remembers, for each list so far, the append whose reply :showed it first."
  []
  (atom {:root (interned/root), :showed {}, :forked 0}))

(defn record!
  "The list in the reply to the append of value, as the history keeps it."
  [recorder value entries]
  (locking recorder
    (let [{:keys [root showed forked]} @recorder
          known (reduce #(get (interned/extensions %1) %2 (reduced %1)) root entries)
          fresh (vec (drop (count known) entries))
          fork? (and (seq fresh) (seq (interned/extensions known)))]
      (if (and fork? (< max-forked-entries forked))
        :not-kept
        (do (swap! recorder assoc
                   :showed (into showed (for [list (rest (reductions conj known fresh))] [list value]))
                   :forked (if fork? (+ forked (count fresh)) forked))
            (if (showed known)
              {:first (count known), :of (showed known), :then fresh}
              fresh))))))

(defn- read-back
  "Gives a function from a recorded list to an interned one. Takes the :value of every operation."
  [values]
  (let [root    (interned/root)
        list-of (fn [replies {:keys [of then], n :first :as recorded}]
                  (cond (map? recorded)        (into (interned/prefix (replies of) n) then)
                        (sequential? recorded) (into root recorded)
                        :else                  recorded))
        ;; A reply refers only to one that has fewer entries in common with those before it.
        replies (reduce (fn [replies {:keys [value list]}] (assoc replies value (list-of replies list)))
                        {}
                        (sort-by #(:first (:list %) 0) (filter (every-pred :value :list) values)))]
    (partial list-of replies)))

;;; Probes

(defn journal
  "For a test's :probes. Jepsen stores what an atom in a test holds, so `analyze` sees them too."
  []
  (atom {:origin 0, :calls []}))

(defn set-origin!
  "Notes the System/nanoTime from which the history counts."
  [journal origin]
  (swap! journal assoc :origin origin))

(defn note-probe!
  "Notes a completion, whose :start and :end are by System/nanoTime."
  [journal call]
  (swap! journal update :calls conj (assoc call :probe? true)))

(defn probes [journal]
  (:calls @journal))

(defn- probe-ops
  "Each probe is a process of its own, whose number is its value. Those from before the clients began
  have negative times."
  [{:keys [origin calls]}]
  (mapcat (fn [{:keys [start end], {:keys [value]} :value :as call}]
            [{:type :invoke, :f :append, :process value, :time (- start origin), :value {:value value}, :probe? true}
             (assoc (dissoc call :start :end) :process value, :time (- end origin))])
          calls))

(defn- earlier
  "What the list held before the test: the entries before the first that the suite appended. Each
  node's first reply has a say, and the longest counts, so that a node that lacks some is at odds with it."
  [ops]
  (let [ours  (set (keep (comp :value :value) ops))
        lists (for [[_ [op]] (group-by :node (filter (comp interned/interned? :list :value) ops))
                    :let [list (:list (:value op))]]
                (interned/prefix list (count (take-while (complement ours) list))))]
    (when (seq lists)
      (apply max-key count lists))))

(defn whole
  "A history with the journal's probes, and with interned lists. An append whose reply ends in its
  value gets its :index. If the cluster was `running?` before the test, answers get what it held :earlier."
  [history journal running?]
  (let [ops     (sort-by :time (concat history (probe-ops @journal)))
        client? #(integer? (:process %))
        list-of (read-back (map :value (filter client? ops)))
        restore (fn [{:keys [value], recorded :list :as reply}]
                  (let [list (list-of recorded)]
                    (cond-> (assoc (dissoc reply :index) :list list)
                      (and value (interned/interned? list) (= value (peek list))) (assoc :index (dec (count list))))))
        answer? #(and (client? %) (= :ok (:type %)))
        ops     (mapv #(cond-> % (answer? %) (update :value restore)) ops)]
    (if-let [earlier (when running? (earlier (filter client? ops)))]
      (mapv #(cond-> % (answer? %) (assoc :earlier earlier)) ops)
      ops)))
