package asynclog

import (
	"io"
	"log/slog"
	"strings"
	"testing"
)

func TestALogThatNobodyReadsHoldsNobodyUpAndOwnsUpToItsLosses(t *testing.T) {
	r, w := io.Pipe()
	h := New(slog.NewTextHandler(w, nil))
	log := slog.New(h).With("node", "n1")
	for range 2 * backlog {
		log.Info("hello")
	}
	go func() {
		h.records <- entry{}
		<-h.done
		_ = w.Close()
	}()
	text, _ := io.ReadAll(r)
	if n := strings.Count(string(text), "msg=hello node=n1"); n < backlog || n > backlog+1 || !strings.Contains(string(text), "dropped") {
		t.Errorf("%d lines came through:\n%.300s", n, text)
	}
}
