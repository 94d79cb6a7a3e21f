(ns jepsen.paxosd.model.interned
  "Lists that take constant time to extend, compare and hash, however long they are.

  The lists form a tree whose root is the empty list. `conj` of the same value onto the same list always
  gives the same object. So two lists of one tree are equal exactly when they are identical, and
  equality never rests on a hash. The lists also support `count`, `nth`, `peek`, `pop` and `seq`.

  Plain Clojure, so that it is tested without Jepsen."
  (:import (clojure.lang IPersistentStack Indexed)))

(declare child prefix)

(deftype Interned [parent jump value ^int length children]
  IPersistentStack
  (cons [this entry] (child this entry))
  (count [_] length)
  (empty [this] (prefix this 0))
  (equiv [this other] (identical? this other))
  (peek [_] value)
  (pop [_] parent)
  (seq [this] (seq (into () (comp (take length) (map peek)) (iterate pop this))))

  Indexed
  (nth [this index] (peek (prefix this (inc index))))
  (nth [this index default] (if (< -1 index length) (nth this index) default))

  Object
  (toString [this] (pr-str this)))

(defn root
  "The empty list of a new tree."
  []
  (->Interned nil nil nil 0 (atom {})))

(defn interned? [x] (instance? Interned x))

(defn- jump [^Interned list] (or (.jump list) list))

(defn- jump-for
  "The jump of a new child of parent. A jump is a shortcut to some prefix of a list. Where two jumps in a
  row have the same length, the child's jump spans both, so that any prefix is a logarithmic number of
  jumps and pops away."
  [parent]
  (let [near (jump parent)
        far  (jump near)]
    (if (= (- (count parent) (count near)) (- (count near) (count far))) far parent)))

(defn extensions
  "The lists that have been made from this list so far, by the value that each adds."
  [^Interned list]
  @(.children list))

(defn- child [^Interned parent value]
  (or (get (extensions parent) value)
      (let [fresh (->Interned parent (jump-for parent) value (inc (count parent)) (atom {}))]
        (get (swap! (.children parent) update value #(or % fresh)) value))))

(defn prefix
  "The first n entries of a list that has at least n."
  [list n]
  (cond (<= (count list) n)        list
        (<= n (count (jump list))) (recur (jump list) n)
        :else                      (recur (pop list) n)))

(defn of
  "The entries as a list in root's tree. A list that is already interned stays in its own tree. Anything
  that is not a list gives nil."
  [root entries]
  (cond (interned? entries)   entries
        (sequential? entries) (into root entries)))

(defn unseen!
  "The non-empty prefixes of list that are not in the volatile set `seen`, shortest first. Adds them to
  `seen`, so that a walk over many lists meets each shared entry once."
  [seen list]
  (let [fresh (into () (take-while #(and (pos? (count %)) (not (@seen %)))) (iterate #(some-> % pop) list))]
    (vswap! seen into fresh)
    fresh))

(def ^:private printed-entries 3)

(defmethod print-method Interned [list writer]
  (print-method {:length (count list)
                 :ending (mapv #(nth list %) (range (max 0 (- (count list) printed-entries)) (count list)))}
                writer))
