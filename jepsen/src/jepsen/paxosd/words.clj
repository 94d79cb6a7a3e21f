(ns jepsen.paxosd.words
  "Numbers, times and lists as a person would write them."
  (:require [clojure.string :as str])
  (:import (java.util Locale)))

(defn number [n]
  (String/format Locale/ROOT "%,d" (to-array [(long n)])))

(defn counted
  "1 entry, or 2 entries"
  [n one many]
  (str (number n) " " (if (= 1 n) one many)))

(defn seconds
  ([nanos] (seconds nanos 1))
  ([nanos decimals] (String/format Locale/ROOT (str "%." decimals "f s") (to-array [(/ nanos 1e9)]))))

(defn sentence
  "The text with a capital first letter."
  [text]
  (str/replace-first text #"^." str/upper-case))

(defn clip [text limit]
  (if (< limit (count text)) (str (subs text 0 limit) "…") text))

(defn plain
  "Escapes line breaks, and the characters that a terminal would obey or XML would refuse. For text that
  may come from a server."
  [text]
  (str/replace text #"[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\uFFFE\uFFFF]" #(format "\\u%04x" (.codePointAt ^String % 0))))

(defn markup
  "Text, escaped for HTML or SVG."
  [text]
  (str/escape (plain text) {\< "&lt;", \> "&gt;", \& "&amp;"}))

(def ^:private max-value-length 40)

(defn value
  "An entry of a list, printed so that 1, 1.0 and \"1\" can be told apart."
  [entry]
  (if (nil? entry) "null" (plain (clip (pr-str entry) max-value-length))))

(defn series
  "a, b and c"
  [items]
  (if (next items)
    (str (str/join ", " (butlast items)) " and " (last items))
    (str (first items))))

(defn excerpt
  "A list from index `from` on, such as [… 3 4 … 7]. Of more than three entries, only the first two and
  the last are shown."
  [entries from]
  (let [shown (drop from entries)]
    (str "[" (str/join " " (concat (when (pos? from) ["…"])
                                   (if (< 3 (count shown))
                                     (concat (map value (take 2 shown)) ["…" (value (last shown))])
                                     (map value shown))))
         "]")))
