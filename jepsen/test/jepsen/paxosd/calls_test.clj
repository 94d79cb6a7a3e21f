(ns jepsen.paxosd.calls-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.calls :as calls]))

(deftest a-completion-gets-the-start-of-its-own-process
  (is (= [[1 :fail 2 3] [:nemesis :info 4 5] [0 :ok 1 6]]
         (->> [[0 :invoke] [1 :invoke] [1 :fail] [:nemesis :info] [:nemesis :info] [0 :ok] [1 :invoke]]
              (map (fn [time [process type]] {:time time, :process process, :type type}) (iterate inc 1))
              calls/calls
              (map (juxt :process :type :start :end))))))

(deftest a-call-has-no-index-of-its-own
  (is (= [{:process 0, :time 2, :start 1, :end 2}]
         (calls/calls [{:process 0, :index 0, :time 1} {:process 0, :index 1, :time 2}]))))
