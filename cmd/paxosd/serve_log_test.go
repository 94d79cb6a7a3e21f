package main

import (
	"log/slog"
	"regexp"
	"strings"
	"testing"
)

func TestTextLogKeepsEachRecordOnOneLine(t *testing.T) {
	var out strings.Builder
	log := slog.New(newLineHandler(&out, slog.LevelInfo))
	log.Debug("left out")
	log.Info("bare")
	log.With("node", "n1").Warn("two\nlines", "value", "\x1b[2J\n")
	got := regexp.MustCompile(`(?m)^\d{4}-\S+ `).ReplaceAllString(out.String(), "TIME ")
	if want := "TIME INFO  bare\n" + `TIME WARN  two\nlines  node=n1 value="\x1b[2J\n"` + "\n"; got != want {
		t.Errorf("got:\n%s", got)
	}
}
