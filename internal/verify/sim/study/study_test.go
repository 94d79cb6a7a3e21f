package study

import (
	"context"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestStudyWritesATableAndAPlotOfEachFigureInBothModes(t *testing.T) {
	dir, runs, s := t.TempDir(), 0, Study{Seeds: 1, Length: time.Second}
	paths, err := s.Write(t.Context(), dir, func() { runs++ })
	if err != nil || len(paths) != 2*len(figures) || runs != s.Runs() {
		t.Fatalf("%d runs of %d wrote %v: %v", runs, s.Runs(), paths, err)
	}
	for _, f := range figures {
		text := read(t, filepath.Join(dir, f.name+".csv"))
		rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
		if err != nil || len(rows) != 1+len(f.settings) {
			t.Fatalf("%s has %d rows for %d settings: %v", f.name, len(rows), len(f.settings), err)
		}
		for _, row := range rows[1:] {
			// With no loss all is answered, and no sooner than two of the shortest delays.
			if median, _ := strconv.ParseFloat(row[7], 64); row[2] == "0" && (row[6] != "100.0" || median < 20) {
				t.Errorf("%s has the row %v", f.name, row)
			}
		}

		var plot struct {
			Texts   []string   `xml:"text"`
			Circles []struct{} `xml:"circle"`
		}
		if err := xml.Unmarshal([]byte(read(t, filepath.Join(dir, f.name+".svg"))), &plot); err != nil {
			t.Fatal(err)
		}
		texts := strings.Join(plot.Texts, "|")
		if len(plot.Circles) != len(f.settings)*len(f.y(&sample{})) || !strings.Contains(texts, "|leader mode|") || !strings.Contains(texts, "|leaderless mode|") {
			t.Errorf("%s has %d points, and the texts %s", f.name, len(plot.Circles), texts)
		}
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestInterruptedStudyWritesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	dir := t.TempDir()
	_, err := Study{Seeds: 3, Length: time.Second}.Write(ctx, dir, cancel)
	if files, _ := os.ReadDir(dir); !errors.Is(err, context.Canceled) || len(files) > 0 {
		t.Errorf("got %v, and the files %v", err, files)
	}
}

func TestRequestsWithNoAnswerCountAgainstSuccessAndNotInLatency(t *testing.T) {
	s := sample{latencies: []time.Duration{time.Millisecond, time.Second, 2 * time.Second}, failed: 1, messages: 10}
	got := [...]float64{s.within(time.Second), s.within(timeout), s.latency(50), s.perRequest(s.messages)}
	if want := [...]float64{50, 75, 1000, 2.5}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
