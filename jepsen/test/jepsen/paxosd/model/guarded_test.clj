(ns jepsen.paxosd.model.guarded-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.model.guarded :as model]
            [jepsen.paxosd.search :refer [info invoke linearizable? ok]]))

(defn- legal? [& ops]
  (linearizable? model/step model/initial
                 (mapcat (fn [process [f value unknown?]] [(invoke process f value) ((if unknown? info ok) process f value)])
                         (range) ops)))

(def lock-a   [:lock {:owner "a", :done? true, :token 1}])
(def unlock-a [:unlock {:owner "a", :done? true}])
(def lock-b   [:lock {:owner "b", :done? true, :token 2}])

(defn- append [fields] [:txn-if (assoc fields :value 7)])

(def done {:index 0, :list [7]})

(deftest an-append-happens-only-if-its-conditions-hold
  (are [legal ops fields] (= legal (apply legal? (conj ops (append (merge done fields)))))
    true  [lock-a]                 {:token 1, :expect_length 0}
    true  []                       {:expect_length 0}
    false [lock-a]                 {:token 1, :expect_length 1}
    false []                       {:token 1}
    false [lock-a unlock-a]        {:token 1}
    false [lock-a unlock-a lock-b] {:token 1}
    true  [lock-a unlock-a lock-b] {:token 2}
    true  [[:lock {:owner "a"} :unknown]] {:token 1}))

(deftest a-refusal-has-a-cause-and-tells-what-was-found
  (are [legal ops fields] (= legal (apply legal? (conj ops (append fields))))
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
  (is (not (legal? (append {:token 1, :found {:by nil, :token nil}}) [:read {:list [7]}])))
  (is (legal? lock-a (conj (append {:token 1}) :unknown) unlock-a [:read {:list [7]}]))
  (is (not (legal? lock-a unlock-a (conj (append {:token 1}) :unknown) [:read {:list [7]}]))))

(deftest coverage-counts-each-kind-of-refusal
  (is (= {:false-tokens 1, :false-lengths 0} (model/coverage [{:token 1, :found {}} {:owner "a", :done? false}])))
  (is (= {:false-tokens 0, :false-lengths 1} (model/coverage [{:expect_length 1, :length 0}]))))
