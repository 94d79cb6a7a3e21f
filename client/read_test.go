package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

// collect words up to limit entries, or all for a negative one.
func collect(entries iter.Seq2[Entry, error], limit int) (string, error) {
	var words []string
	for entry, err := range entries {
		if err != nil {
			return strings.Join(words, " "), err
		}
		words = append(words, fmt.Sprintf("%d=%s", entry.Index, entry.Value))
		if len(words) == limit {
			break
		}
	}
	return strings.Join(words, " "), nil
}

var values = []string{`0`, `1234`, `"a: b"`, `{"x":[1]}`, `5678`}

const fromOne = `1=1234 2="a: b" 3={"x":[1]} 4=5678`

func asList(from int) string {
	return fmt.Sprintf(`{"from":%d,"length":%d,"list":[%s]}`, from, len(values), strings.Join(values[from:], ","))
}

func asEvents(from int) (text string) {
	for i := from; i < len(values); i++ {
		text += fmt.Sprintf("id: %d\ndata: %s\n\n: alive\n\n", i, values[i])
	}
	return text
}

func serves(form func(from int) string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, _ := strconv.Atoi(r.FormValue("from"))
		fmt.Fprint(w, form(from))
	}
}

func TestStreamCutAtAnyByteResumesWithNoGapOrRepeat(t *testing.T) {
	for name, c := range map[string]struct {
		form    func(int) string
		entries func(*Client, context.Context, string, uint64) iter.Seq2[Entry, error]
		limit   int
	}{
		"read": {asList, (*Client).Read, -1}, "watch": {asEvents, (*Client).Watch, 4},
	} {
		whole, results := c.form(1), make(chan error)
		for size := range len(whole) {
			// A proxy can turn a broken reply into one that ends cleanly.
			for _, cut := range []http.HandlerFunc{breaksAfter(whole[:size]), says(200, whole[:size])} {
				client := newClient(t, 0, newFake(t, cut, noQuorum).URL, newFake(t, serves(c.form)).URL)
				go func() {
					got, err := collect(c.entries(client, t.Context(), "", 1), c.limit)
					if got != fromOne || err != nil {
						err = fmt.Errorf("%s cut at %d: %s, %w", name, size, got, err)
					}
					results <- err
				}()
			}
		}
		for range 2 * len(whole) {
			if err := <-results; err != nil {
				t.Error(err)
			}
		}
	}
}

func TestWatchLeavesANodeThatFallsSilent(t *testing.T) {
	frozen := newFake(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "id: 1\ndata: 1234\n\n")
		w.(http.Flusher).Flush()
		freezes(w, r)
	})
	c := newClient(t, 0, frozen.URL, newFake(t, serves(asEvents)).URL)
	got, err := collect(c.entries(Query{From: new(uint64(1))}, func(u *cursor) error {
		return u.pull(t.Context(), request{path: "/watch", stall: 200 * time.Millisecond}, (*cursor).readEvents)
	}), 4)
	if got != fromOne || err != nil || frozen.count() != 1 {
		t.Errorf("%s, %v, after %d requests to the frozen node", got, err, frozen.count())
	}
}

func TestWatchRefusesAGap(t *testing.T) {
	got, err := collect(newClient(t, 0, newFake(t, says(200, asEvents(2))).URL).Watch(t.Context(), "", 1), -1)
	checkError(t, err, ErrRejected, "bad_reply")
	if got != "" {
		t.Errorf("it gave %s", got)
	}
}

func TestWatchEndsWithItsContextOrWhenNoNodeServesIt(t *testing.T) {
	_, err := collect(newClient(t, 200*time.Millisecond, newFake(t, says(200, "")).URL).Watch(t.Context(), "", 0), -1)
	checkError(t, err, ErrRejected, "unreachable")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, err = range newClient(t, 0, newFake(t, serves(asEvents)).URL).Watch(ctx, "", 0) {
		cancel()
	}
	if !errors.Is(err, context.Canceled) {
		t.Errorf("it ended with %v", err)
	}
}
