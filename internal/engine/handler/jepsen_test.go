package handler

import (
	"bytes"
	"log/slog"
	"os"
	"regexp"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// The Jepsen suite finds some violations only by the words that a node logs. If those words
// changed, its runs would pass whatever the nodes had found.
func TestJepsenRecognisesWhatANodeLogsOfAViolation(t *testing.T) {
	for name, c := range map[string]struct {
		pattern string
		tell    func(*cluster.Heartbeat)
	}{
		"another state":  {"divergent-line", func(b *cluster.Heartbeat) { b.Hash = 1 }},
		"a lost vote":    {"forgetful-line", func(b *cluster.Heartbeat) { b.Yours = cluster.Mark{Voted: ballot(3), Slot: 9} }},
		"a lost promise": {"forgetful-line", func(b *cluster.Heartbeat) { b.Yours = cluster.Mark{Promised: ballot(4)} }},
		"a lost recall":  {"forgetful-line", func(b *cluster.Heartbeat) { b.Recall = paxos.Recall{Era: 1, Ballot: ballot(1)} }},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			pattern := jepsenPattern(t, c.pattern)
			r := trio(t, func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
			r.choose(noops(3)...)
			r.run(time.Second)
			r.check(!pattern.Match(log.Bytes()), "%s matches the log of a sound node:\n%s", pattern, &log)
			c.tell(&r.n2.beat)
			r.run(3 * cluster.HeartbeatInterval)
			r.check(pattern.Match(log.Bytes()), "%s matches no line of:\n%s", pattern, &log)
		})
	}
}

// jepsenPattern gives the regular expression that the suite's check of the logs defines under a name.
func jepsenPattern(t *testing.T, name string) *regexp.Regexp {
	const path = "../../../jepsen/src/jepsen/paxosd/checker/run.clj"
	source, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile(`\(def \^:private ` + name + `\s+(?:"[^"]*"\s+)?#"([^"]*)"\)`).FindSubmatch(source)
	if found == nil {
		t.Fatalf("%s does not define %s", path, name)
	}
	return regexp.MustCompile(string(found[1]))
}
