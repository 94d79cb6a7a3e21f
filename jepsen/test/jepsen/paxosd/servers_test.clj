(ns jepsen.paxosd.servers-test
  "The servers of jepsen.paxosd.servers, through all of the suite that is plain Clojure. A naive
  search stands in for Knossos."
  (:require [clojure.test :refer [deftest is testing]]
            [jepsen.paxosd.checker.lists :as lists]
            [jepsen.paxosd.checker.run :as run]
            [jepsen.paxosd.history :as history]
            [jepsen.paxosd.model.list :as model]
            [jepsen.paxosd.outcome :as outcome]
            [jepsen.paxosd.search :as search]
            [jepsen.paxosd.servers :as servers]
            [jepsen.paxosd.words :as words]))

(def ^:private cluster
  (for [node servers/nodes] {:node node, :url (str "http://" node "/append")}))

(defn- run
  "A probe of each node, 30 appends and another probe of each node. Returns the whole history."
  [server earlier]
  (let [state    (atom {:list (vec earlier)})
        recorder (history/recorder)
        journal  (history/journal)
        clock    (atom 0)
        append!  (fn [node value]
                   (let [start  (swap! clock inc)
                         send!  (fn [node _]
                                  (let [{:keys [redirect body] :as reply} (servers/serve! server state node value)]
                                    (assoc reply :text (str body), :location (when redirect (str "http://" redirect)))))
                         {:keys [list] :as result} (outcome/conclude-foreign (outcome/follow-redirects cluster node send!))]
                     (assoc (dissoc result :list)
                            :f :append, :node node, :start start, :end (swap! clock inc)
                            :value (cond-> {:value value} list (assoc :list (history/record! recorder value list))))))
        probe!   #(dorun (map (comp (partial history/note-probe! journal) append!) servers/nodes %))
        _        (probe! [-1 -2 -3])
        history  (into [] (mapcat (fn [value]
                                    (let [{:keys [start end] :as call} (append! (servers/nodes (mod value 3)) value)]
                                      [(assoc (search/invoke value :append {:value value}) :time start)
                                       (assoc (dissoc call :start :end) :process value, :time end)])))
                       (range 1 31))]
    (probe! [-4 -5 -6])
    (history/whole history journal (some? earlier))))

(defn- complaint
  "Why the history is not safe, or nil."
  [history]
  (let [calls    (history/calls history)
        accesses (for [{:keys [value] :as call} calls] (merge call (dissoc value :value) {:values [(:value value)]}))]
    (if (search/legal-in-pieces? 5 history)
      (do (is (nil? (lists/contradiction accesses)))
          (:why (run/contract calls)))
      (words/sentence (:words (lists/contradiction accesses) "illegal, for no simple reason")))))

(deftest every-wrong-server-is-caught-and-told-why
  (doseq [[name [server pattern]] servers/wrong
          earlier                 [nil []]]
    (testing name
      (is (re-find pattern (str (complaint (run server earlier))))))))

(deftest no-right-server-is-accused
  (doseq [[name server] servers/right
          earlier       [nil [] [100 100 "x" nil {:a [1.5]} -100]]]
    (testing name
      (is (nil? (complaint (run server earlier)))))))

(deftest nodes-must-agree-on-what-a-running-cluster-held-before
  (doseq [shown [["a"] ["b" "a"] ["a" "b" "c"] []]
          stray servers/nodes
          :let  [server (fn [{:keys [node] :as request}]
                          (cond-> (servers/honest request)
                            (= stray node) (update :body #(into shown (drop 2 %)))))]]
    (is (re-find #"Index \d holds|both got index" (str (complaint (run server ["a" "b"])))) (pr-str shown stray))))

(deftest a-cluster-that-the-suite-started-held-nothing-before
  (is (re-find #"shows 0, which nobody appended"
               (complaint (run #(servers/honest (update % :list (fn [list] (if (empty? list) [0] list)))) nil)))))

(deftest the-model-itself-refuses-a-reply-that-was-not-kept
  (is (:illegal (model/step [] {:value {:value 1, :list :not-kept}}))))
