(ns ^:integration jepsen.paxosd.knossos-test
  "The compact model under the real Knossos, against the plain one."
  (:require [clojure.test :refer [deftest is]]
            [jepsen.checker :as checker]
            [jepsen.history :as h]
            [jepsen.independent :as independent]
            [jepsen.paxosd.console :as console]
            [jepsen.paxosd.model.list :as model]
            [jepsen.paxosd.search :as search]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]
            [jepsen.store :as store]
            [jepsen.util :as util])
  (:import (java.util Random)))

(defn- verdict-and-diagram [n ops]
  (let [test {:name (str "random-" n), :start-time (util/local-time), :nodes ["n1"]}
        ops  (map-indexed (fn [i op] (-> (assoc op :index i, :node "n1") (update :value #(independent/tuple 0 %)))) ops)]
    [(:valid? (checker/check (keyed/checker append/lists) test (h/history (vec ops)) {}))
     (.exists (store/path test "independent" "0" "linear.svg"))]))

(deftest knossos-agrees-with-the-plain-model-and-draws-every-illegal-history
  (console/quiet!)
  (with-redefs [store/base-dir "target/store", model/piece-size 2]
    (doseq [[n ops] (map-indexed vector (map search/random-history (cycle [false true]) (repeat 300 (Random. 3))))
            :let    [legal? (search/linearizable? model/step model/initial ops)]]
      (is (= [legal? (not legal?)] (verdict-and-diagram n ops)) (pr-str ops)))))
