(ns jepsen.paxosd.startup-test
  (:require [clojure.string :as str]
            [clojure.test :refer [are deftest is]]
            [jepsen.paxosd.startup :as startup]))

(defn- sockets
  "The listeners in a table of sockets, each its local address and its state."
  [& rows]
  (startup/listeners
   (str/join "\n" (cons "  sl  local_address rem_address   st tx_queue rx_queue"
                        (for [[local state] (partition 2 rows)]
                          (str "   0: " local " 00000000:0000 " state " 00000000:00000000"))))))

(deftest only-a-listener-that-other-hosts-reach-serves
  (are [serving? local state] (= serving? (startup/serving? (sockets local state) 7701))
    true  "00000000:1E15"                         "0A"
    true  "020012AC:1E15"                         "0A"
    true  "00000000000000000000000000000000:1E15" "0A"
    false "00000000:1E16"                         "0A"
    false "020012AC:1E15"                         "01"
    false "0100007F:1E15"                         "0A"
    false "00000000000000000000000001000000:1E15" "0A"
    false "0000000000000000FFFF00000100007F:1E15" "0A"))

(defn- obstacle [state]
  (startup/obstacle {:port 7701, :path "/append", :startup-time 30} (merge {:running? true} state)))

(deftest the-surer-a-sign-the-sooner-it-ends-the-run
  (are [seconds pattern state] (let [found (obstacle state)]
                                 (and (= seconds (:seconds found)) (re-find pattern (:words found))))
    0  #"exited"                          {:running? false}
    1  #"loopback only"                   {:listeners (sockets "0100007F:1E15" "0A" "00000000:0050" "0A")}
    10 #"port 80 and 81, and not on 7701" {:listeners (sockets "00000000:0051" "0A" "00000000:0050" "0A")}
    10 #"POST /append with 404"           {:listeners (sockets "00000000:1E15" "0A"), :status 404}
    30 #"no port"                         {:listeners (sockets)}))

(deftest a-server-that-refuses-or-is-silent-is-left-to-the-checkers
  (doseq [status [nil 400 503]]
    (is (nil? (obstacle {:listeners (sockets "00000000:1E15" "0A"), :status status})))))

(deftest a-failure-ends-in-the-last-output-as-plain-text
  (let [output  (str (str/join "\n" (range 100)) "\n\u001b[31mred\u001b[0m\n\u001b[2J" (apply str (repeat 999 "x")))
        failure (startup/failure "It exited." output)
        lines   (str/split-lines (ex-message failure))]
    (is (startup/failure? failure))
    (is (not (startup/failure? (ex-info "other" {}))))
    (is (= ["It exited." "    82"] (take 2 lines)))
    (is (= "    red" (last (butlast lines))))
    (is (re-matches #"    \\u001b\[2Jx{296}…" (last lines)))))
