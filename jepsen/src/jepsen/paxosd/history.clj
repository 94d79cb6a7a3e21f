(ns jepsen.paxosd.history
  "A Jepsen history as the checks read it: invocations and completions are paired into calls, a foreign
  server's replies are read back from their short form, and the suite's probes are added.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [jepsen.paxosd.model.interned :as interned]))

;;; Calls

(defn calls
  "Each completion in the history, with the :start and :end of its operation in nanoseconds. Jepsen's
  :index is removed, because the checks would take it for an index in a list."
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
  "The clients' calls, without the suite's probes and the final reads."
  [calls]
  (remove (some-fn nemesis? :probe? :final?) calls))

(defn nanos [seconds] (long (* seconds 1e9)))

;;; The replies of a foreign server

;; Each reply holds the whole list, so the history records only what is new in a reply. For example,
;; {:first 15, :of 7, :then [8 9]} is the first 15 entries of the reply to the append of 7, and then 8 and 9.

(def ^:private max-forked-entries
  "A reply forks if it differs from an earlier reply at some index. A server whose every reply forks
  would fill the heap, so forks are recorded only until they have taken this many entries. No verdict is
  lost, since one fork already makes a history illegal."
  100000)

(defn recorder
  "The state of record!. :showed maps each list so far to the appended value whose reply showed it first,
  and :forked counts the entries of forks."
  []
  (atom {:root (interned/root), :showed {}, :forked 0}))

(defn record!
  "Takes the entries in the reply to the append of value. Returns their short form for the history, or
  :not-kept."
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
  "Takes the :value of every operation. Returns a function from a recorded list to an interned list."
  [values]
  (let [root    (interned/root)
        list-of (fn [replies {:keys [of then], n :first :as recorded}]
                  (cond (map? recorded)        (into (interned/prefix (replies of) n) then)
                        (sequential? recorded) (into root recorded)
                        :else                  recorded))
        ;; A reply refers only to a reply with a smaller :first, so this order reads that reply back first.
        replies (reduce (fn [replies {:keys [value list]}] (assoc replies value (list-of replies list)))
                        {}
                        (sort-by #(:first (:list %) 0) (filter (every-pred :value :list) values)))]
    (partial list-of replies)))

;;; Probes

;; A probe is an append by which the suite itself sees whether a node serves. Jepsen's history has only the
;; clients' operations, so probes are kept in a journal.

(defn journal
  "The atom that a test keeps under :probes. Jepsen stores the content of an atom in a test, so `analyze`
  sees the probes too."
  []
  (atom {:origin 0, :calls []}))

(defn set-origin!
  "Notes the System/nanoTime that is time 0 of the history."
  [journal origin]
  (swap! journal assoc :origin origin))

(defn note-probe!
  "Adds a probe's completion to the journal. Its :start and :end are by System/nanoTime."
  [journal call]
  (swap! journal update :calls conj (assoc call :probe? true)))

(defn probes [journal]
  (:calls @journal))

(defn- probe-ops
  "An invocation and a completion for each probe. Each probe is a process of its own, numbered by the
  probe's value. Probes from before the clients began have negative times."
  [{:keys [origin calls]}]
  (mapcat (fn [{:keys [start end], {:keys [value]} :value :as call}]
            [{:type :invoke, :f :append, :process value, :time (- start origin), :value {:value value}, :probe? true}
             (assoc (dissoc call :start :end) :process value, :time (- end origin))])
          calls))

(defn- earlier
  "What the list held before the test: the entries before the first value of the suite. Each node's first
  reply is read, and the longest result counts, so that a node that lacks some of those entries is found
  wrong."
  [ops]
  (let [ours  (set (keep (comp :value :value) ops))
        lists (for [[_ [op]] (group-by :node (filter (comp interned/interned? :list :value) ops))
                    :let [list (:list (:value op))]]
                (interned/prefix list (count (take-while (complement ours) list))))]
    (when (seq lists)
      (apply max-key count lists))))

(defn whole
  "The history with the journal's probes added, and each recorded list read back as an interned list. An
  append whose reply ends in its own value gets its :index. If the cluster was running? before the test,
  each answer gets the entries from before as :earlier."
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
