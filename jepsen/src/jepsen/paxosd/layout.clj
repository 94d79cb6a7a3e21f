(ns jepsen.paxosd.layout
  "The names, addresses and files of the nodes, and the placeholders that stand for them in a server's
  arguments.

  Plain Clojure, so that it is tested without Jepsen."
  (:require [clojure.string :as str]))

(def default-port 7701)

(def default-path "/append")

(def dir "/opt/paxosd-jepsen")

(defn path [file] (str dir "/" file))

(def program (path "paxosd"))

(def data-dir (path "data"))

(defn position [test node]
  (.indexOf ^java.util.List (:nodes test) node))

(defn member-id
  "A node's name in the cluster: n1, n2 and so on, whatever its host is called."
  [test node]
  (str "n" (inc (position test node))))

(defn address [test node]
  (str node ":" (:port test)))

(defn peers
  "Every node, as in n1=host:7701,n2=other:7701."
  [test]
  (str/join "," (for [node (:nodes test)] (str (member-id test node) "=" (address test node)))))

(defn data-path
  "Where the server sees the data directory."
  [test]
  (or (:data-dir test) data-dir))

(def placeholders
  "What each {name} in --args, --command and --env stands for on a node."
  (array-map "id"     member-id
             "index"  position
             "number" (comp inc position)
             "host"   (fn [_ node] node)
             "hosts"  (fn [test _] (str/join "," (:nodes test)))
             "port"   (fn [test _] (:port test))
             "peers"  (fn [test _] (peers test))
             "others" (fn [test node] (str/join "," (map #(address test %) (remove #{node} (:nodes test)))))
             "data"   (fn [test _] (data-path test))))

(def ^:private placeholder
  "Matches {name}. It does not match ${NAME}, which is left for a shell."
  #"(?<!\$)\{(\w+)\}")

(defn known-placeholders? [template]
  (every? (comp placeholders second) (re-seq placeholder template)))

(defn- fill [test node text]
  (str/replace text placeholder (fn [[_ name]] (str ((placeholders name) test node)))))

(defn expand
  "The words of a template, with its placeholders filled in for a node."
  [template test node]
  (map (partial fill test node) (re-seq #"\S+" template)))

(def ^:private in-quotes #"'([^']*)'|\"([^\"]*)\"")

(defn command?
  "True if the template has at least one word, and closes all of its quotes."
  [template]
  (not (or (str/blank? template) (re-find #"['\"]" (str/replace template in-quotes "")))))

(defn expand-command
  "As expand, but single or double quotes keep a word together."
  [template test node]
  (for [word (re-seq #"(?:'[^']*'|\"[^\"]*\"|[^\s'\"]+)+" template)]
    (fill test node (str/replace word in-quotes (fn [[_ single double]] (or single double))))))

(defn environment
  "The words of --env, each NAME=value, for a node."
  [test node]
  (map (partial fill test node) (:env test)))

(defn quoted
  "A word, quoted for a shell. Jepsen's own escape leaves ', | and # unquoted."
  [word]
  (str "'" (str/replace (if (keyword? word) (name word) (str word)) "'" "'\\''") "'"))
