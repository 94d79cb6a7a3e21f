(ns jepsen.paxosd.workload.feed
  "Clients append to a group of lists, trim and delete them, and turn two of them into feeds and
  back. Knossos checks that each feed is exactly the merge of its lists."
  (:require [jepsen.checker :as jepsen-checker]
            [jepsen.generator :as gen]
            [jepsen.independent :as independent]
            [jepsen.paxosd.checker :as checker]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.model.feed :as model]
            [jepsen.paxosd.workload.keyed :as keyed]))

(def ^:private sources ["a" "ab" "b"])

(def ^:private feeds
  "The lists that may become feeds. Some of the prefixes match these names too, which tests that a feed
  does not copy a feed."
  ["all" "feed"])

(def ^:private prefixes ["" "" "a" "b"])

(def ^:private mix
  (keyed/weighted {:append 14, :txn 8, :read 6, :read-feed 3, :set-feed 4, :unset-feed 1, :trim 2, :delete 1}))

(def ^:private max-appends
  "The most values in one operation."
  3)

(defn- in-group [k suffix] (str k "-" suffix))

(defn- group [k] (mapv #(in-group k %) (concat sources feeds)))

(defn- random-op
  "The n-th operation of the run, which is for group k. One append in twenty is to a list that may be a feed."
  [k n]
  (let [f       (rand-nth mix)
        any     #(in-group k (rand-nth %))
        target  #(any (if (< (rand) 0.05) feeds sources))
        appends (fn [lists] {:appends (mapv vector lists (iterate inc (* n max-appends)))})]
    {:f     f
     :value (case f
              :append     (appends (repeat (rand-nth [1 1 max-appends]) (target)))
              :txn        (appends (repeatedly (rand-nth [2 max-appends]) target))
              :read       {:lists (group k)}
              :read-feed  {:lists [(any feeds)]}
              :set-feed   {:list (any feeds), :prefix (any prefixes)}
              :unset-feed {:list (any feeds)}
              :trim       {:list (rand-nth (group k)), :before (rand-int 12)}
              :delete     {:list (rand-nth (group k))})}))

(defn- op->request [_ f {:keys [appends lists list prefix before]}]
  (let [path   #(str "/lists/" %)
        txn    (fn [kind ops] {:kind kind, :method "POST", :path "/txn", :body {:ops ops}})
        manage (fn [method route body] {:kind :write, :as :secret, :method method, :path (str (path list) route), :body body})]
    (case f
      :append     {:kind :write, :method "POST", :path (str (path (ffirst appends)) "/append"), :query "tail=0"
                   :body {:values (map second appends)}}
      :txn        (txn :write (for [[list value] appends] {:op "append", :list list, :value value}))
      :read       (txn :read (for [list lists] {:op "read", :list list}))
      :read-feed  {:kind :read, :path (path (first lists))}
      :set-feed   (manage "PUT" "/feed" {:prefix prefix})
      :unset-feed (manage "PUT" "/feed" {})
      :trim       (manage "POST" "/trim" {:before before})
      :delete     (manage "DELETE" "" nil))))

(defn- shown [lists results]
  (zipmap lists (for [result (concat results (repeat nil))]
                  {:from (:from result), :length (:length result), :entries (:list result)})))

(defn- reply->value
  "Sets every part, even to nil, so that a reply that lacks one is illegal."
  [f {:keys [appends lists] :as value} {:keys [status], {:keys [index slot results] :as body} :body}]
  (merge value (case [f status]
                 [:append 200]    {:slot slot, :indexes (when (integer? index) (vec (range index (+ index (count appends)))))}
                 [:txn 200]       {:slot slot, :indexes (mapv :index results)}
                 [:read 200]      {:slot slot, :shown (shown lists results)}
                 [:read-feed 200] {:shown (shown lists [body])}

                 ([:set-feed 200] [:unset-feed 200] [:trim 200] [:delete 200]) {:refused? false}
                 ([:append 409] [:txn 409] [:set-feed 409] [:trim 409])        {:refused? true}
                 (throw (ex-info (str "Status " status " is no answer to this") {:body body})))))

;; A cluster allows only so many feeds, so clients unset the feeds of the groups that they have left. Such an
;; operation is part of the old group's history. The atom `standing` holds [k feed] for each feed that was
;; set and has not been cleaned up.

(def ^:private clean-up-share 0.1)

(defn- note-setting! [standing k {:keys [list prefix clean-up?]}]
  (cond prefix    (swap! standing conj [k list])
        clean-up? (swap! standing disj [k list])))

(defn- or-clean-up [standing {[current] :value :as op}]
  (let [left (filterv (fn [[k]] (< (inc k) current)) @standing)]
    (if-let [[k feed] (when (and (seq left) (< (rand) clean-up-share)) (rand-nth left))]
      (assoc op :f :unset-feed, :value (independent/tuple k {:list feed, :clean-up? true}))
      op)))

(defn- reading-whole-groups [reads]
  (delay (for [{[k] :value :as read} @reads]
           (assoc read :value (independent/tuple k {:lists (group k)})))))

(defn- coverage [_ calls]
  (run/coverage (model/coverage (map (comp second :value) (filter history/ok? calls)))))

(defn workload [opts]
  (let [standing (atom #{})]
    (-> (keyed/workload opts {:noun "group", :step model/step, :plan model/plan, :labels model/labels
                              :ops          (fn [k] (map #(random-op k %) (keyed/op-numbers opts k)))
                              :observe      (partial note-setting! standing)
                              ;; The model judges every value, those of the final reads too.
                              :accesses     (fn [{[k] :value :as call}] [(assoc call :key k)])
                              :op->request  op->request
                              :reply->value reply->value})
        (update :generator (partial gen/map #(or-clean-up standing %)))
        (update :final-reads reading-whole-groups)
        (update :checker #(jepsen-checker/compose {:linear %, :coverage (checker/of-calls coverage)})))))
