(ns jepsen.paxosd.model.trim-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.model.trim :as model]))

(defn- objection
  "Why these operations, one after another, cannot follow four appends, or nil."
  [ops]
  (:illegal (reduce (fn [{:keys [state]} [f value]]
                      (let [result (model/step state {:f f, :value value})]
                        (cond-> result (:illegal result) reduced)))
                    {:state model/initial}
                    (concat (for [index (range 4)] [:append {:index index}]) ops))))

(def trim [:trim {:before 2, :first 2, :length 4}])

(defn- begins-at [first & {:as fields}]
  [:read (merge {:first first, :length 4, :list (range first 4)} fields)])

(deftest a-reader-is-told-of-a-trim-and-of-nothing-else
  (are [why op] (= why (objection [trim op]))
    nil                                           [:read-from {:from 1, :first 2}]
    nil                                           [:read-from {:from 3, :start 3, :length 4, :list [3]}]
    nil                                           (begins-at 2)
    "the reader was moved to another index"       [:read-from {:from 1, :start 2, :length 4, :list [2 3]}]
    "the read got past a trim"                    [:read-from {:from 1, :start 1, :length 4, :list [1 2 3]}]
    "the read was refused without cause"          [:read-from {:from 2, :first 2}]
    "entries were dropped without cause"          [:read-from {:from 1, :first 3}]
    "entries that were dropped are back"          (begins-at 1)
    "the reply shows too few or too many entries" (begins-at 2 :list [3])
    "the reply lacks a number"                    (begins-at 2 :first nil)))

(deftest trims-and-deletions-change-no-index
  (are [why ops] (= why (objection ops))
    nil                                              [trim [:trim {:before 1, :first 2, :length 4}] [:append {:index 4}]]
    nil                                              [[:trim {:before 5, :length 4}] (begins-at 0)]
    nil                                              [[:trim {:before 3}] (begins-at 3)]
    nil                                              [[:delete {:first 4, :length 4}] [:append {:index 4}]]
    "the reply shows another index"                  [[:delete {:first 4, :length 4}] [:append {:index 0}]]
    "the reply shows another length"                 [[:trim {:before 2, :first 2, :length 2}]]
    "a trim is refused just when it is past the end" [[:trim {:before 4, :length 4}]]
    "a trim is refused just when it is past the end" [[:trim {:before 5, :first 0, :length 4}]]))

(deftest retention-drops-what-is-outside-it-in-its-own-time
  (are [why ops] (= why (objection (cons [:retain {:keeps 1}] ops)))
    nil                                        [(begins-at 0) (begins-at 2) (begins-at 3 :settled? true)]
    nil                                        [[:retain {:keeps nil}] (begins-at 3)]
    "entries were dropped without cause"       [(begins-at 4)]
    "entries were dropped without cause"       [[:retain {:keeps nil}] (begins-at 1) (begins-at 2)]
    "entries that were dropped are back"       [(begins-at 2) (begins-at 1)]
    "retention has not dropped what it should" [(begins-at 2 :settled? true)]

    "entries were dropped without cause"
    [[:delete nil] [:append nil] [:append nil] [:read {:first 5, :length 6, :list [5]}]]))

(deftest coverage-credits-retention-only-where-nothing-else-dropped-entries
  (is (= {:reads-told-of-a-trim 1, :watchers-told-of-a-trim 0, :lists-cut-by-retention 1}
         (model/coverage [{:key 0, :f :trim} {:key 0, :f :read-from, :first 2} {:key 0, :f :watch}
                          {:key 1, :f :read, :first 0}
                          {:key 3, :f :read, :first 1}]))))

(deftest a-label-tells-what-was-asked-from-what-was-answered
  (are [label value] (= label ((:value (model/labels nil nil)) value))
    "0 → start 3, length 6" {:from 0, :start 3, :length 6, :list [7 8 9]}
    "→ first 6, length 6"   {:first 6, :length 6}
    ""                      nil
    "all"                   {:keeps nil, :policy {}}))
