(ns jepsen.paxosd.damage
  "Where to damage a data directory. Plain Clojure, so that it is tested without Jepsen.")

(def ^:private log-file "wal/paxos.wal")

(defn target
  "One of the files, whose paths are from the data directory, or nil. If the log is
  allowed, it is as likely as all the files of the state together."
  [files log-allowed?]
  (some->> [(when log-allowed? (filter #{log-file} files))
            (filter #(re-matches #"state/[^/]+" %) files)]
           (filter seq)
           seq
           rand-nth
           rand-nth))

(defn differing-bytes
  "The :offset and :value of each byte of the first file in the output of `cmp -l`, which
  counts from 1 and gives values in octal."
  [output]
  (for [[_ position value] (re-seq #"(?m)^ *(\d+) +([0-7]+) +[0-7]+$" output)]
    {:offset (dec (parse-long position)), :value (Long/parseLong value 8)}))
