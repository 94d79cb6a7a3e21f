(ns jepsen.paxosd.nemesis.corrupt
  "Damages the files of a stopped node and starts it, in steps for jepsen.paxosd.nemesis.churn.

  jepsen.nemesis.file needs a C compiler on the nodes, and would mostly hit the zeros
  that the log writes ahead of itself."
  (:require [clojure.string :as str]
            [clojure.tools.logging :refer [info]]
            [jepsen.control :as c]
            [jepsen.paxosd.client :as client]
            [jepsen.paxosd.damage :as damage]
            [jepsen.paxosd.db :as db]
            [jepsen.paxosd.layout :as layout]
            [jepsen.paxosd.nemesis.churn :as churn]
            [jepsen.paxosd.server.paxosd :as paxosd]))

(def ^:private copy-dir (layout/path "copy"))

(def ^:private witness-ms
  "How long a node whose log was cut gets to hear its peers, before any other fault."
  5000)

(defn- in-data [& command]
  (c/exec :cd layout/data-dir c/&& command))

(defn- checksums []
  (in-data :find :-type :f :-exec :cksum "{}" :+ c/| :sort))

(defn- hit!
  "Calls (change! files) on the stopped node, with the files that are not empty. True if
  that changed any."
  [test node change!]
  (db/while-stopped!
   test node
   (fn []
     ;; A node that has set two copies aside waits for them to be removed.
     (in-data :rm :-rf "damaged")
     (let [before (checksums)]
       (change! (str/split-lines (in-data :find :-type :f :-size "+0" :-printf "%P\\n")))
       ;; Or a power cut would undo it.
       (in-data :find :-type :f :-exec :sync "{}" :+)
       (not= before (checksums))))))

(defn- some-bytes
  "Up to n of a file's bytes that are not zero, at random."
  [file n]
  (damage/differing-bytes (in-data :cmp :-l file "/dev/zero" (c/lit "2>/dev/null") c/| :shuf :-n n)))

(defn- flip! [test node]
  (let [flip (fn [files]
               (when-let [file (damage/target files true)]
                 (doseq [{:keys [offset value]} (some-bytes file (inc (rand-int 3)))]
                   (info "Flipping a bit of" file "at" offset "on" node)
                   (in-data :printf (format "\\%03o" (bit-flip value (rand-int 8)))
                            c/| :dd (str "of=" file) "bs=1" (str "seek=" offset) "conv=notrunc" "status=none"))))]
    [churn/returning (if (hit! test node flip) :flipped :missed)]))

(defn- truncate!
  "A log that is cut short looks like one that a crash has torn, and only the node's peers
  can tell it otherwise. So the log is a target only while they can all be heard."
  [calm? test node]
  (let [heard? (and (calm?) (every? #(paxosd/ready? test %) (:nodes test)))
        cut    (fn [files]
                 (when-let [file (damage/target files heard?)]
                   (doseq [{:keys [offset]} (some-bytes file 1)]
                     (info "Cutting" file "at" offset "on" node)
                     (in-data :truncate :-s offset file))))
        hit?   (hit! test node cut)]
    (when heard? (client/poll witness-ms #(paxosd/ready? test node)))
    [churn/returning (if hit? :truncated :missed)]))

(defn- put-back! [test node]
  (let [put-back (fn [_] (in-data :find :-mindepth 1 :-delete c/&& :cp :-r (str copy-dir "/.") "."))]
    [churn/returning (if (hit! test node put-back) :put-back :missed)]))

(defn- copy! [test node]
  (db/while-stopped! test node #(in-data :rm :-rf "damaged" copy-dir c/&& :cp :-r "." copy-dir))
  [(churn/once-ready put-back!) :copied])

(defn kinds
  "(calm?) is true while no fault is in force but those that take turns with these."
  [calm?]
  [{:fault :corrupt-copy, :begin! copy!, :event :put-back, :measure :old-copies-put-back}
   {:fault :corrupt-truncate, :begin! (partial truncate! calm?), :event :truncated, :measure :files-truncated}
   {:fault :corrupt-flip, :begin! flip!, :event :flipped, :measure :files-with-flipped-bits}])
