(ns jepsen.paxosd.model.lease-test
  (:require [clojure.test :refer [deftest is]]
            [jepsen.paxosd.model.lease :as model]
            [jepsen.paxosd.search :refer [info invoke linearizable? ok]]))

(defn- at [ms op] (assoc op :time (* ms 1000000)))

(defn- call [ms f value reply]
  [(at ms (invoke 0 f value)) (at (+ ms 10) (ok 0 f (merge value reply)))])

(defn- grant [ms owner token] (call ms :lock {:owner owner} {:done? true, :token token}))
(defn- refusal [ms by] (call ms :lock {:owner "z"} {:done? false, :by by}))
(defn- renewal [ms owner done?] (call ms :renew {:owner owner} {:done? done?}))

(defn- legal? [& ops]
  (linearizable? model/step model/initial (model/timed (flatten ops))))

(deftest a-lease-does-not-end-early
  (is (legal? (grant 0 "a" 1) (grant 250 "b" 2)))
  (is (not (legal? (grant 0 "a" 1) (grant 100 "b" 2))))
  (is (not (legal? (grant 0 "a" 1) (renewal 100 "a" false))))
  (is (not (legal? (grant 0 "a" 1) (call 100 :read nil {:by nil, :token nil})))))

(deftest a-lease-does-not-end-late
  (is (legal? (grant 0 "a" 1) (refusal 250 "a")))
  (is (not (legal? (grant 0 "a" 1) (refusal 400 "a"))))
  (is (not (legal? (grant 0 "a" 1) (renewal 400 "a" true)))))

(deftest a-renewal-starts-the-lease-again
  (is (legal? (grant 0 "a" 1) (renewal 200 "a" true) (refusal 400 "a") (grant 450 "b" 2)))
  (is (not (legal? (grant 0 "a" 1) (renewal 200 "a" true) (grant 300 "b" 2))))
  (is (not (legal? (grant 0 "a" 1) (renewal 200 "b" false) (refusal 400 "a")))))

(deftest a-lease-that-has-ended-stays-ended-and-tokens-grow
  (is (not (legal? (grant 0 "a" 1) (renewal 230 "a" false) (refusal 250 "a"))))
  (is (not (legal? (grant 0 "a" 2) (grant 300 "b" 1)))))

(deftest a-grant-of-unknown-outcome-may-start-at-any-later-time
  (is (legal? (at 0 (invoke 1 :lock {:owner "a"})) (at 10 (info 1 :lock {:owner "a"})) (refusal 5000 "a"))))

(deftest only-a-second-grant-of-one-lock-is-an-expiry
  (is (= 1 (model/expiries (for [[k done?] [[0 true] [0 false] [0 true] [1 true]]]
                             {:f :lock, :value [k {:done? done?}]})))))
