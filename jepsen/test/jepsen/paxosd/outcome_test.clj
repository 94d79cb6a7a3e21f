(ns jepsen.paxosd.outcome-test
  (:require [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.outcome :as outcome :refer [conclude conclude-foreign in-words other-list]])
  (:import (java.io IOException)
           (java.net ConnectException)
           (java.net.http HttpConnectTimeoutException)
           (java.util.concurrent TimeoutException)))

(defn- error [status outcome] {:status status, :body {:error {:code "some_code", :outcome outcome}}})

(def answer   {:status 200, :body {:index 0}})
(def rejected (error 503 "rejected"))
(def unknown  (error 504 "unknown"))
(def refused  {:exception (ConnectException.)})
(def reset    {:exception (IOException.)})

(deftest a-write-fails-only-if-every-attempt-certainly-did
  (are [type attempts] (= {:type type} (select-keys (conclude :write attempts) [:type :violation]))
    :ok   [answer]
    :ok   [{:status 200, :body {:from 5, :length 2, :list []}}]
    :ok   [{:status 200, :body {:from 0, :length 9, :list [1], :incomplete "trimmed"}}]
    :ok   [(error 409 "rejected")]
    :ok   [unknown rejected answer]
    :ok   [answer unknown]
    :ok   [answer answer]
    :fail [rejected]
    :fail [refused rejected]
    :info [unknown]
    :info [(error 503 "unknown")]
    :info [reset]
    :info [{:exception (TimeoutException.)}]
    :info [{:exception (HttpConnectTimeoutException. "")}]
    :info [unknown rejected refused]))

(deftest an-unanswered-read-fails
  (doseq [attempt [rejected unknown refused reset]]
    (is (= :fail (:type (conclude :read [attempt]))))))

(deftest a-reply-outside-the-contract-is-a-violation
  (are [attempts] (:violation (conclude :write attempts))
    [answer {:status 200, :body {:index 1}}]
    [{:status 200, :body "{\"index\":"}]
    [{:status 503, :body "no outcome"}]
    [{:status 200, :body {:from 0, :length 3, :list [1 2]}}]
    [{:status 200, :body {:from 1, :length 2, :list [1 2]}}]
    [{:status 200, :body {:list [1 2]}}]
    [{:status 200, :body {:results [{:index 0} {:from 0, :length 0, :list [1]}]}}]
    [(error 401 "rejected")]
    [(error 410 "rejected")]
    [unknown (error 422 "rejected")]
    [(error 500 "unknown") answer]))

(deftest a-refusal-and-a-repeat-are-marked
  (are [marks attempts] (= marks (select-keys (conclude :write attempts) [:refused? :repeat :violation]))
    {}                    [unknown answer]
    {:refused? true}      [(error 409 "rejected")]
    {:refused? true}      [{:status 410, :body {:first 2}}]
    {:repeat :answered}   [(assoc answer :node "a") (assoc answer :node "b")]
    {:repeat :unanswered} [answer rejected]))

(deftest a-foreign-server-answers-with-a-list-or-leaves-the-outcome-unknown
  (are [type entries broken? attempt]
       (= [type entries broken?] ((juxt :type :list (comp some? :violation)) (conclude-foreign attempt)))
    :ok   [1] false {:status 200, :body [1]}
    :ok   [1] false {:status 201, :body {:list [1]}}
    :fail nil false refused
    :info nil false reset
    :fail nil false rejected
    :fail nil false {:status 409, :body {:outcome "rejected"}}
    :info nil false unknown
    :info nil false {:status 503, :body "rejected"}
    :info nil false {:status 503, :body [1]}
    :info nil true  {:status 200, :body {:outcome "rejected"}}
    :info nil true  {:status 200, :oversized? true}
    :info nil true  {:status 200, :body "OK"}
    :info nil true  {:status 200, :body {:from 5, :length 6, :list [1]}}
    :ok   [1] false {:status 200, :body {:from "n2", :list [1]}}
    :ok   [1] false {:status 200, :body {:from 2, :length 1, :list [1]}}))

(deftest a-body-that-may-have-been-cut-off-is-no-breach
  (let [broken? (fn [attempt text] (some? (:violation (conclude-foreign (assoc attempt :text text, :body text)))))]
    (doseq [text ["" "[1, 2" "{\"list\": [1, 2]" "{\"leader\": {}, \"list\": [1"]]
      (is (not (broken? {:status 200, :unframed? true} text)) text)
      (is (broken? {:status 200} text) text))
    (doseq [text ["OK" "[1 2]\n" "{'list': [1]}"]]
      (is (broken? {:status 200, :unframed? true} text) text))
    (is (broken? {:status 204, :unframed? true} ""))))

(deftest a-refusal-keeps-what-the-server-said-as-plain-text
  (are [words attempt] (= words (in-words (:error (conclude-foreign attempt))))
    "status 503: no leader \\u001b[2J"               {:status 503, :text "no\nleader \u001b[2J\n"}
    "status 500"                                     {:status 500, :text ""}
    (str "status 500: " (apply str (repeat 200 "x")) "…") {:status 500, :text (apply str (repeat 999 "x"))}
    "status 307: a redirect to nowhere"              {:status 307, :text "Moved", :unfollowed "a redirect to nowhere"}
    "a reply that is not HTTP"                       {:exception (java.net.ProtocolException.)}
    "no reply in time"                               {:exception (TimeoutException.)}))

(deftest a-probe-that-is-answered-with-another-list-is-a-violation
  (are [wrong? reply] (= wrong? (some? (other-list reply ["a"])))
    false nil
    false {:body {:list ["a"]}}
    false {:body {:list [], :incomplete "busy"}}
    true  {:body {:list []}}
    true  {:body {:list ["a" "a"]}}))

;;; Redirects

(def containers
  (for [n [1 2]]
    {:node    (str "n" n), :url (str "http://127.0.0.1:400" n "/append")
     :aliases [(str "http://n" n ":7701")], :numeric (delay [(str "http://192.0.2." n ":7701")])}))

(defn- sent
  "The URLs that get the request when n1 redirects once."
  ([location] (sent containers 307 location))
  ([cluster status location]
   (let [urls (atom [])]
     (outcome/follow-redirects cluster "n1" (fn [_ url]
                                              (if (next (swap! urls conj url)) {:status 200} {:status status, :location location})))
     (second @urls))))

(deftest a-node-is-reached-at-the-address-that-the-suite-has-for-it
  (are [url location] (= url (sent location))
    "http://127.0.0.1:4002/append"       "http://n2:7701/append"
    "http://127.0.0.1:4002/append"       "http://N2:7701"
    "http://127.0.0.1:4002/append"       "//n2:7701/"
    "http://127.0.0.1:4002/append"       "http://192.0.2.2:7701/append"
    "http://127.0.0.1:4002/append"       "http://localhost:4002/append"
    "http://127.0.0.1:4002/a%20b?term=3" "http://user@n2:7701/a%20b?term=3#x"
    "http://127.0.0.1:4001/append/"      "/append/"))

(deftest nothing-is-sent-anywhere-else
  (doseq [location ["http://n3:7701/append" "http://n2:9000/append" "http://n2/append" "https://n2:7701/append"
                    "http://127.0.0.1:7701/append" "http://n2:7701@other.invalid/append" "http://n2.other.invalid:7701/"
                    "http://192.0.2.3:7701/append" "file:///append" "n2:7701" "http://n 2/" "mailto:n2"]]
    (is (nil? (sent location)) location)))

(deftest only-a-status-that-asks-for-the-request-again-is-followed
  (is (= [301 302 307 308] (filter #(sent containers % "http://n2:7701") [200 300 301 302 303 304 307 308 503]))))

(deftest nodes-behind-one-proxy-are-told-apart-by-their-paths
  (let [cluster (for [n ["n1" "n2"]] {:node n, :url (str "http://127.0.0.1/" n "/append?from=0")})]
    (is (= "http://127.0.0.1/n2/append?from=0" (sent cluster 307 "http://127.0.0.1:80/n2/append")))))

(deftest a-redirect-that-is-not-followed-says-why
  (let [follow (fn [location]
                 (let [sends (atom 0)]
                   [(:unfollowed (outcome/follow-redirects containers "n1"
                                                           (fn [_ _] (swap! sends inc) {:status 307, :location location})))
                    @sends]))]
    (is (= ["a redirect to http://n2:7701, after 5 others" 6] (follow "http://n2:7701")))
    (is (= ["a redirect to http://n9:7701, which is no node of the cluster" 1] (follow "http://n9:7701")))))
