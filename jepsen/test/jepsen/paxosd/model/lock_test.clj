(ns jepsen.paxosd.model.lock-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.model.lock :as model]
            [jepsen.paxosd.search :refer [info invoke linearizable? ok]]))

(defn- legal? [& ops]
  (linearizable? model/step model/initial (flatten ops)))

(defn- call [f owner reply] [(invoke owner f {:owner owner}) (ok owner f (assoc reply :owner owner))])
(defn- lock [owner token] (call :lock owner {:done? true, :token token}))
(defn- locked-out [owner by] (call :lock owner {:done? false, :by by}))
(defn- done [f owner] (call f owner {:done? true}))
(defn- refused [f owner] (call f owner {:done? false}))
(defn- unknown [f owner] [(invoke :crashed f {:owner owner}) (info :crashed f {:owner owner})])
(defn- sees [by token] [(invoke :reader :read nil) (ok :reader :read {:by by, :token token})])

(deftest owners-take-turns
  (is (legal? (sees nil nil) (lock "a" 1) (locked-out "b" "a") (done :renew "a") (sees "a" 1)
              (done :unlock "a") (sees nil nil) (lock "b" 7))))

(deftest a-held-lock-is-granted-to-nobody
  (is (not (legal? (lock "a" 1) (lock "b" 2))))
  (is (not (legal? (lock "a" 1) (lock "a" 2))))
  (is (legal? (lock "a" 1) (locked-out "a" "a"))))

(deftest tokens-only-grow
  (doseq [token [5 4 nil "6"]]
    (is (not (legal? (lock "a" 5) (done :unlock "a") (lock "b" token))) (pr-str token))))

(deftest only-the-holder-renews-and-unlocks
  (doseq [f [:renew :unlock]]
    (is (legal? (refused f "a") (lock "a" 1) (refused f "b") (done f "a")))
    (is (not (legal? (lock "a" 1) (done f "b"))))
    (is (not (legal? (lock "a" 1) (refused f "a"))))
    (is (not (legal? (done f "a"))))))

(deftest a-refused-lock-names-the-holder
  (is (not (legal? (locked-out "a" nil))))
  (is (not (legal? (lock "a" 1) (locked-out "b" "c")))))

(deftest a-read-shows-the-holder-and-its-token
  (doseq [[by token] [[nil nil] ["b" 1] ["a" 2] ["a" nil]]]
    (is (not (legal? (lock "a" 1) (sees by token))) (pr-str [by token]))))

(deftest an-unknown-write-may-or-may-not-have-happened
  (is (legal? (unknown :lock "a") (lock "b" 1)))
  (is (legal? (unknown :lock "a") (locked-out "b" "a")))
  (is (legal? (lock "a" 1) (unknown :unlock "a") (lock "b" 2)))
  (is (legal? (lock "a" 1) (unknown :unlock "a") (sees "a" 1)))
  (is (not (legal? (lock "a" 1) (unknown :unlock "c") (lock "b" 2))))
  (is (not (legal? (unknown :lock "a") (sees "a" 1) (lock "b" 2)))))

(deftest the-token-of-an-unknown-grant-is-in-order-too
  (let [before [(lock "a" 5) (done :unlock "a") (unknown :lock "b")]]
    (is (legal? before (sees "b" 8) (done :unlock "b") (lock "a" 9)))
    (is (not (legal? before (sees "b" 5))))
    (is (not (legal? before (sees "b" 8) (sees "b" 9))))
    (is (not (legal? before (sees "b" 8) (done :unlock "b") (lock "a" 7))))))
