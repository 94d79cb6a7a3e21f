(ns jepsen.paxosd.words
  "Numbers, times and lists as a person would write them."
  (:require [clojure.string :as str])
  (:import (java.util Locale)))

(defn number [n]
  (String/format Locale/ROOT "%,d" (to-array [(long n)])))

(defn seconds [nanos]
  (String/format Locale/ROOT "%.1f s" (to-array [(/ nanos 1e9)])))

(defn series
  "a, b and c"
  [items]
  (if (next items)
    (str (str/join ", " (butlast items)) " and " (last items))
    (str (first items))))

(defn excerpt
  "A list from index `from` on, with no more than its first two entries there and
  its last one."
  [entries from]
  (let [shown (map pr-str (drop from entries))]
    (str "[" (str/join " " (concat (when (pos? from) ["…"])
                                   (if (< 3 (count shown))
                                     (concat (take 2 shown) ["…" (last shown)])
                                     shown)))
         "]")))
