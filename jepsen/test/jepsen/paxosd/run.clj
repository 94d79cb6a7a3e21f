(ns jepsen.paxosd.run
  "Runs the test namespaces it is given, for plain Clojure, which has no runner."
  (:require [clojure.test :as test]))

(defn -main [& names]
  (let [namespaces                (map symbol names)
        _                         (apply require namespaces)
        {:keys [pass fail error]} (apply test/run-tests namespaces)]
    (println (str "jepsen: " pass " passed, " (+ fail error) " failed"))
    (System/exit (if (and (pos? pass) (zero? (+ fail error))) 0 1))))
