(ns ^:integration jepsen.paxosd.cli-test
  (:require [clojure.java.io :as io]
            [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.cli :as cli])
  (:import (java.nio.file Files)
           (java.nio.file.attribute FileAttribute)))

(deftest analyze-checks-the-run-that-it-is-given-or-refuses
  (let [folder  (str (Files/createTempDirectory "run" (make-array FileAttribute 0)))
        stored  (doto (io/file folder "test.jepsen") (spit ""))
        prepare (fn [test & arguments] (cli/analyze-options {:options {:test test}, :arguments arguments}))]
    (try
      (are [chosen parsed] (= [chosen nil] [(:test (:options parsed)) (:errors parsed)])
        -1     (prepare -1)
        -2     (prepare -2)
        folder (prepare -1 folder))
      (is (seq (:errors (prepare -1 (str folder "/missing")))))
      (is (seq (:errors (prepare -1 folder folder))))
      (is (seq (:errors (prepare -2 folder))))
      (finally (io/delete-file stored) (io/delete-file folder)))))
