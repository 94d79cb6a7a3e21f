(ns jepsen.paxosd.main-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.main :as main]))

(deftest java-must-be-21-or-later
  (is (= ["1.8" "17" "20"] (filter main/java-problem ["1.8" "17" "20" "21" "25"]))))
