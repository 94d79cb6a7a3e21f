(ns jepsen.paxosd.startup
  "Tells a server that is still starting from a server that will never serve, by its sockets and its
  answers. Also has the exception that ends a run before its test begins.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]
            [jepsen.paxosd.words :as words])
  (:import (java.net InetAddress)
           (java.util HexFormat)))

(def socket-tables ["/proc/net/tcp" "/proc/net/tcp6"])

(defn- address
  "The tables print an address as 32-bit words, each with its low byte first."
  [hex]
  (InetAddress/getByAddress (byte-array (mapcat reverse (partition 4 (.parseHex (HexFormat/of) hex))))))

(defn listeners
  "The listening sockets in the text of the socket-tables, each an :address and a :port."
  [text]
  (set (for [[_ hex port] (re-seq #"(?m)^ *\d+: (\p{XDigit}+):(\p{XDigit}+) \S+ 0A " text)]
         {:address (address hex), :port (Long/parseLong port 16)})))

(defn- loopback? [listener]
  (.isLoopbackAddress ^InetAddress (:address listener)))

(defn serving?
  "True if other hosts can connect to the port."
  [listeners port]
  (boolean (some #(and (= port (:port %)) (not (loopback? %))) listeners)))

(def no-such-route #{404 405 501})

(def ^:private rebind-seconds
  "How long a server may listen on loopback only. A server that listens on several addresses may bind
  loopback first."
  1)

(defn obstacle
  "What keeps a node from serving, as :words, and for how many :seconds a server that is only starting
  may be in that state. Takes whether the server is :running?, its :listeners, and the :status of its
  answer to an append. Returns nil if the server listens and is not known to lack the route: any other
  trouble is for the checkers to judge."
  [{:keys [port path startup-time]} {:keys [running? listeners status]}]
  (let [ports (sort (distinct (map :port listeners)))
        soon  (/ startup-time 3)]
    (cond (not running?)
          {:seconds 0, :words "exited", :exited? true}

          (serving? listeners port)
          (when (no-such-route status)
            {:seconds soon, :words (str "answers POST " path " with " status ". Name its route with --path")})

          (some #{port} ports)
          {:seconds rebind-seconds
           :words   (str "listens on port " port " of loopback only, where no other host reaches it. "
                         "It must listen on 0.0.0.0")}

          (seq ports)
          {:seconds soon
           :words   (str "listens on port " (words/series (map str ports)) ", and not on " port
                         ". Name its port with --port, or give it longer with --startup-time")}

          :else
          {:seconds startup-time
           :words   (str "listens on no port after " startup-time " s. Give it longer with --startup-time")})))

(def ^:private max-lines 20)
(def ^:private max-line-length 300)

(defn- last-lines
  "The end of a program's output, indented, with control characters escaped."
  [output]
  (->> (str/split-lines (str/replace output #"\e\[[\d;]*m" ""))
       (remove str/blank?)
       (take-last max-lines)
       (map #(str "    " (words/plain (words/clip (str/replace % "\t" "    ") max-line-length))))
       (str/join "\n")))

(defn failure
  "An exception that ends the run with these words and the output that led to them, and
  with no stack trace."
  [words output]
  (ex-info (if (str/blank? output) words (str words "\n" (last-lines output))) {::failure true}))

(defn failure? [throwable]
  (boolean (::failure (ex-data throwable))))
