(ns jepsen.paxosd.workload.runs
  "Appends of several values at once, half of them with expect_length. Knossos checks
  that a run is whole or absent, and that it is refused just when the length differs."
  (:require [jepsen.generator :as gen]
            [jepsen.paxosd.workload.append :as append]
            [jepsen.paxosd.workload.keyed :as keyed]))

(def ^:private longest-run 4)

(def ^:private guess-errors
  "What is added to the last length seen. Without wrong guesses, a server could ignore them."
  [0 0 0 0 -1 1])

(defn guess-length
  "Takes the atom of jepsen.paxosd.workload.append/note-length!."
  [lengths k]
  (max 0 (+ (@lengths k 0) (rand-nth guess-errors))))

(defn- op->request [k f value]
  (if (= :read f)
    {:kind :read, :path (append/path k)}
    ;; These lists can outgrow the window that a reply has by default.
    {:kind :write, :method "POST", :path (str (append/path k) "/append"), :query "from=0", :body value}))

(defn- reply->value [f value {:keys [status body]}]
  (cond (= :read f)    {:list (:list body)}
        (= 409 status) (assoc value :length (:length body))
        :else          (assoc value :index (:index body), :list (:list body))))

(defn- ops [{:keys [ops-per-key]} lengths k]
  (->> (for [n (range (* k ops-per-key) (* (inc k) ops-per-key))
             :let [f (rand-nth [:append :append :append-at :append-at :read])]]
         (cond-> {:f f}
           (not= :read f) (assoc :value {:values (vec (take (inc (rand-int longest-run))
                                                            (iterate inc (* n longest-run))))})))
       (gen/map (fn [op]
                  (cond-> op
                    (= :append-at (:f op))
                    (assoc-in [:value :expect_length] (guess-length lengths k)))))))

(defn workload [opts]
  (let [lengths (atom {})]
    (keyed/workload opts (assoc append/lists
                                :ops          (partial ops opts lengths)
                                :op->request  op->request
                                :reply->value reply->value
                                :observe      (partial append/note-length! lengths)))))
