(ns jepsen.paxosd.model.lock-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.model.lock :as model]
            [jepsen.paxosd.search :refer [info invoke linearizable? ok]]))

;;; A plain lock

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

;;; A lock with a lease

(defn- at [ms op] (assoc op :time (* ms 1000000)))

(defn- timed-call [ms f value reply]
  [(at ms (invoke 0 f value)) (at (+ ms 10) (ok 0 f (merge value reply)))])

(defn- grant [ms owner token] (timed-call ms :lock {:owner owner} {:done? true, :token token}))
(defn- refusal [ms by] (timed-call ms :lock {:owner "z"} {:done? false, :by by}))
(defn- renewal [ms owner done?] (timed-call ms :renew {:owner owner} {:done? done?}))

(defn- lease-legal? [& ops]
  (linearizable? model/lease-step model/lease-initial (model/with-times (flatten ops))))

(deftest a-lease-does-not-end-early
  (is (lease-legal? (grant 0 "a" 1) (grant 250 "b" 2)))
  (is (not (lease-legal? (grant 0 "a" 1) (grant 100 "b" 2))))
  (is (not (lease-legal? (grant 0 "a" 1) (renewal 100 "a" false))))
  (is (not (lease-legal? (grant 0 "a" 1) (timed-call 100 :read nil {:by nil, :token nil})))))

(deftest a-lease-does-not-end-late
  (is (lease-legal? (grant 0 "a" 1) (refusal 250 "a")))
  (is (not (lease-legal? (grant 0 "a" 1) (refusal 400 "a"))))
  (is (not (lease-legal? (grant 0 "a" 1) (renewal 400 "a" true)))))

(deftest a-renewal-starts-the-lease-again
  (is (lease-legal? (grant 0 "a" 1) (renewal 200 "a" true) (refusal 400 "a") (grant 450 "b" 2)))
  (is (not (lease-legal? (grant 0 "a" 1) (renewal 200 "a" true) (grant 300 "b" 2))))
  (is (not (lease-legal? (grant 0 "a" 1) (renewal 200 "b" false) (refusal 400 "a")))))

(deftest a-lease-that-has-ended-stays-ended-and-tokens-grow
  (is (not (lease-legal? (grant 0 "a" 1) (renewal 230 "a" false) (refusal 250 "a"))))
  (is (not (lease-legal? (grant 0 "a" 2) (grant 300 "b" 1)))))

(deftest a-grant-of-unknown-outcome-may-start-at-any-later-time
  (is (lease-legal? (at 0 (invoke 1 :lock {:owner "a"})) (at 10 (info 1 :lock {:owner "a"})) (refusal 5000 "a"))))

(deftest only-a-second-grant-of-one-lock-is-an-expiry
  (is (= 1 (model/expiries (for [[k done?] [[0 true] [0 false] [0 true] [1 true]]]
                             {:f :lock, :value [k {:done? done?}]})))))

;;; A list that a lock guards

(defn- guarded-legal? [& ops]
  (linearizable? model/guarded-step model/guarded-initial
                 (mapcat (fn [process [f value unknown?]] [(invoke process f value) ((if unknown? info ok) process f value)])
                         (range) ops)))

(def lock-a   [:lock {:owner "a", :done? true, :token 1}])
(def unlock-a [:unlock {:owner "a", :done? true}])
(def lock-b   [:lock {:owner "b", :done? true, :token 2}])

(defn- append [fields] [:txn-if (assoc fields :value 7)])

(def appended {:index 0, :list [7]})

(deftest an-append-happens-only-if-its-conditions-hold
  (are [legal ops fields] (= legal (apply guarded-legal? (conj ops (append (merge appended fields)))))
    true  [lock-a]                 {:token 1, :expect_length 0}
    true  []                       {:expect_length 0}
    false [lock-a]                 {:token 1, :expect_length 1}
    false []                       {:token 1}
    false [lock-a unlock-a]        {:token 1}
    false [lock-a unlock-a lock-b] {:token 1}
    true  [lock-a unlock-a lock-b] {:token 2}
    true  [[:lock {:owner "a"} :unknown]] {:token 1}))

(deftest a-refusal-has-a-cause-and-tells-what-was-found
  (are [legal ops fields] (= legal (apply guarded-legal? (conj ops (append fields))))
    true  [lock-a]          {:token 2, :found {:by "a", :token 1}}
    true  [lock-a unlock-a] {:token 1, :found {:by nil, :token nil}}
    false [lock-a]          {:token 1, :found {:by nil, :token nil}}
    false [lock-a]          {:token 1, :found {:by "a", :token 1}}
    false [lock-a]          {:token 2, :found {:by "b", :token 1}}
    true  [lock-a]          {:token 1, :expect_length 1, :length 0}
    false [lock-a]          {:token 2, :expect_length 1, :length 0}
    false []                {:expect_length 0, :length 0}
    false []                {:expect_length 0, :length 1}))

(deftest an-append-that-was-refused-or-fenced-off-never-shows
  (is (not (guarded-legal? (append {:token 1, :found {:by nil, :token nil}}) [:read {:list [7]}])))
  (is (guarded-legal? lock-a (conj (append {:token 1}) :unknown) unlock-a [:read {:list [7]}]))
  (is (not (guarded-legal? lock-a unlock-a (conj (append {:token 1}) :unknown) [:read {:list [7]}]))))

(deftest coverage-counts-each-kind-of-refusal
  (is (= {:false-tokens 1, :false-lengths 0} (model/guarded-coverage [{:token 1, :found {}} {:owner "a", :done? false}])))
  (is (= {:false-tokens 0, :false-lengths 1} (model/guarded-coverage [{:expect_length 1, :length 0}]))))
