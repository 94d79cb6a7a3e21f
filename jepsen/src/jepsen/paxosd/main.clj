(ns jepsen.paxosd.main
  "The entry point. It checks the Java version before any of Jepsen is loaded, because on an old Java,
  Jepsen fails with an error that does not name the cause.")

(def ^:private oldest-java 21)

(defn java-problem
  "Takes Java's specification version, such as 1.8 or 17. Returns a complaint if that is too old, or nil."
  [version]
  (when (< (Double/parseDouble version) oldest-java)
    (str "Jepsen needs Java " oldest-java " or later, and this is Java " version ".\n"
         "Install a newer JDK and put it first on PATH, or set JAVA_CMD to its bin/java.")))

(defn -main [& args]
  (when-let [problem (java-problem (System/getProperty "java.specification.version"))]
    (binding [*out* *err*] (println problem))
    (System/exit 254))
  (println "Loading Jepsen")
  (apply (requiring-resolve 'jepsen.paxosd.cli/-main) args))
