(ns jepsen.paxosd.servers
  "Small servers, most of them wrong, and what the suite must say of each. servers-test calls them as
  functions, without Jepsen, and the integration tests reach them over HTTP.

  A server takes the true :list, how many appends it has :served, the :node and the :value. It gives the
  parts of that state that change, and a reply with a :status and a :body.")

(def nodes ["n1" "n2" "n3"])

(defn honest [{:keys [list value]}]
  {:list (conj list value), :status 200, :body (conj list value)})

(defn- showing
  "Appends as it should, but answers with (f request) where that is not nil."
  [f]
  (fn [request]
    (let [result (honest request)]
      (update result :body #(or (f (assoc request :list %)) %)))))

(defn- on
  "Serves the requests that match with f, and the others honestly."
  [match? f]
  (fn [request] ((if (match? request) f honest) request)))

(defn- tenth? [{:keys [value]}] (= 10 value))

(defn- swap [list i] (assoc list i (list (inc i)) (inc i) (list i)))

(defn- without [list i] (into (subvec list 0 i) (subvec list (inc i))))

(defn- retyped [convert]
  (showing #(when (tenth? %) (update (:list %) 4 convert))))

(def rejection {:status 503, :body {:error {:code "no_quorum", :outcome "rejected"}}})

(def wrong
  "Each has the pattern that the complaint about its safety must match."
  {:each-node-shows-only-its-own-probes
   [(fn [{:keys [node value owners] :as request}]
      (let [owners (assoc owners value node)]
        (-> (honest request)
            (assoc :owners owners)
            (update :body (partial filterv #(or (pos? %) (= node (owners %))))))))
    #"Appends of -\d+ \(n\d\) and -\d+ \(n\d\) both got index 0"]

   :one-node-swaps-the-first-two-entries
   [(showing #(when (and (= "n2" (:node %)) (< 3 (count (:list %)))) (swap (:list %) 0)))
    #"Index 0 holds -\d+ for the suite's append of -\d+ \(n\d\), but -\d+ for the append of \d+ \(n2\)"]

   :no-consensus
   [(fn [{:keys [node value lists]}]
      (let [lists (update lists node (fnil conj []) value)]
        {:lists lists, :status 200, :body (lists node)}))
    #"both got index 0"]

   :one-reply-drops-an-entry
   [(showing #(when (tenth? %) (without (:list %) 4)))
    #"append of 10 \(n\d\)|and 10 \(n\d\) both got"]

   :one-reply-repeats-an-entry
   [(showing #(when (tenth? %) (conj (pop (:list %)) (first (:list %)) 10)))
    #"-\d+ was appended once, but the append of 10 \(n\d\) shows it at index \d+ as well as 0"]

   :applies-an-append-twice
   [(on tenth? #(honest (update % :list conj 10)))
    #"10 was appended once, but the append of 10 "]

   :applies-a-probe-twice
   [(on #(= 1 (:served %)) #(honest (update % :list conj (:value %))))
    #"-\d+ was appended once, but the suite's append of -\d+ "]

   :invents-an-entry
   [(on tenth? #(honest (update % :list conj 7777777)))
    #"shows 7777777, which nobody appended"]

   :invents-a-negative-entry
   [(on tenth? #(honest (update % :list conj -777)))
    #"shows -777, which nobody appended"]

   :shows-a-no-op
   [(on tenth? #(honest (update % :list conj nil)))
    #"shows null, which nobody appended"]

   :turns-an-entry-into-a-float
   [(retyped double) #"The append of 10 \(n\d\) shows \d+\.0, which nobody appended"]

   :turns-an-entry-into-a-string
   [(retyped str) #"The append of 10 \(n\d\) shows \"\d+\", which nobody appended"]

   :puts-markup-in-an-entry
   [(retyped (constantly "<script>\u001b[2J&\uffff"))
    #"shows \"<script>\\u001b\[2J&\\uffff\", which nobody appended"]

   :answers-with-the-list-before-the-append
   [(showing #(when (tenth? %) (pop (:list %))))
    #"The reply to the append of 10 \(n\d\) ends in \d+\. It must be the list just after"]

   :answers-with-an-empty-list
   [(showing #(when (tenth? %) []))
    #"The reply to the append of 10 \(n\d\) ends in nothing"]

   :answers-with-the-newest-entries-only
   [(showing #(vec (take-last 12 (:list %))))
    #"Index 0 holds|both got index 11"]

   :sorts-the-list
   [(showing #(vec (sort (:list %))))
    #"The reply to the suite's append of|Index 0 holds"]

   :acknowledges-an-append-and-drops-it
   [(on tenth? #(assoc (honest %) :list (:list %)))
    #"10 (\(n\d\) )?(and|for) |and 10 |but 10 "]

   :loses-everything-in-a-restart
   [(on tenth? #(honest (assoc % :list [])))
    #"both got index 0"]

   :loses-the-last-append-before-the-final-reads
   [(on #(and (neg? (:value %)) (pos? (or (peek (:list %)) 0))) #(honest (update % :list pop)))
    ;; The nodes are probed at once, so the probe that took the index need not be answered first.
    #"Appends of 30 \(n\d\) and -\d+ \(n\d\) both got index|Index \d+ holds 30 for the append of 30 \(n\d\), but -\d+"]

   :puts-an-append-before-an-acknowledged-one
   [(on tenth? #(assoc (honest (update % :list pop)) :list (conj (pop (:list %)) 10 (peek (:list %)))))
    #"both got index|Index \d+ holds"]

   :applies-an-append-that-it-rejected
   [(on tenth? #(merge (honest %) rejection))
    #"shows 10, whose append n\d had refused"]

   :applies-a-rejected-probe
   [(on #(= 1 (:served %)) #(merge (honest %) rejection))
    #"shows -\d+, whose append n\d had refused"]

   :shows-an-append-before-it-is-sent
   [(fn [{:keys [value] :as request}]
      (case (long value)
        2  (honest (update request :list conj 25))
        25 {:status 500, :body "lost"}
        (honest request)))
    #"shows 25, before it was sent"]

   :applies-an-unknown-append-on-one-node-only
   [(fn [{:keys [node value list at] :as request}]
      (cond (= 10 value)           {:at (count list), :status 504, :body "timeout"}
            (and at (= "n1" node)) (update (honest request) :body #(-> (subvec % 0 at) (conj 10) (into (subvec % at))))
            :else                  (honest request)))
    #"holds .*10 for|10 is at index"]

   :answers-with-no-list
   [(showing #(when (tenth? %) "OK"))
    #"a reply with status 200 is no list: \"OK\""]

   :answers-a-probe-with-no-list
   [(showing #(when (= 1 (:served %)) "starting"))
    #"a reply with status 200 is no list: \"starting\""]})

(def right
  {:honest honest

   :wraps-the-list-in-an-object
   #(update (honest %) :body (fn [list] {:list list}))

   :rejects-some-appends
   (on #(and (pos? (:value %)) (= 3 (mod (:value %) 4))) (constantly rejection))

   :leaves-half-of-the-outcomes-unknown
   (fn [{:keys [served value pending] :as request}]
     (case (long (if (pos? value) (mod served 6) 0))
       1 {:status 500, :body "dropped"}
       3 (assoc (honest request) :status 504, :body "applied")
       5 {:pending (conj pending value), :status 504, :body "delayed"}
       (assoc (honest (update request :list into pending)) :pending nil)))

   :redirects-to-its-leader
   (on #(not= "n1" (:node %)) (constantly {:status 307, :redirect "n1"}))})

(defn serve!
  "Has a server, whose state is in an atom, take one request. Returns the reply."
  [server state node value]
  (locking state
    (let [result (server (merge {:list [], :served 0} @state {:node node, :value value}))
          reply  [:status :body :redirect :text]]
      (swap! state #(-> (merge % (apply dissoc result reply)) (update :served (fnil inc 0))))
      (select-keys result reply))))
