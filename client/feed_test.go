package client_test

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"paxosd/client"
	"paxosd/internal/server/input"
)

func checkCode(t *testing.T, err error, code string) {
	t.Helper()
	failed, ok := errors.AsType[*client.Error](err)
	if !ok || failed.Code != code || !errors.Is(err, client.ErrRejected) {
		t.Errorf("got %v, want a rejection with %s", err, code)
	}
}

func TestEveryWayToReadAFeedGivesTheLargestValue(t *testing.T) {
	c, ctx, prefix := connect(t, endpoints), t.Context(), rand.Text()
	feed, source := prefix+"all", prefix+`"<é>\`
	must(t, c.SetFeed(ctx, feed, prefix))
	value := json.RawMessage(strings.Repeat("[", input.MaxDepth) + `"` + strings.Repeat("<", input.MaxValueBytes-2*input.MaxDepth-2) + `"` + strings.Repeat("]", input.MaxDepth))
	_, err := c.Append(ctx, source, 0, value)
	must(t, err)

	last, _, err := c.Last(ctx, feed)
	must(t, err)
	q := client.Query{From: new(uint64(1)), Limit: 1}
	results, err := c.Txn(ctx, nil, client.ReadOp(feed, q))
	must(t, err)
	for way, entry := range map[string]client.Entry{
		"Last": last, "Txn": results[0].Entries[0], "Scan": all(t, c.Scan(ctx, feed, q))[0], "Follow": all(t, c.Follow(ctx, feed, q))[0],
	} {
		var got client.FeedEntry
		must(t, json.Unmarshal(entry.Value, &got))
		if got.List != source || got.Index != 1 || string(got.Value) != string(value) {
			t.Errorf("%s gives %.200s", way, entry.Value)
		}
	}
}

func TestAFeedIsSetShownAndUnset(t *testing.T) {
	c, ctx, feed := connect(t, endpoints), t.Context(), rand.Text()
	checkCode(t, c.SetFeed(ctx, feed, "\xff"), "bad_request")
	for _, want := range []*client.Feed{{Prefix: feed + "/"}, {}, nil} {
		if want != nil {
			must(t, c.SetFeed(ctx, feed, want.Prefix))
			_, err := c.Append(ctx, feed, 1)
			checkCode(t, err, "refused")
		} else {
			must(t, c.UnsetFeed(ctx, feed))
		}
		got, err := c.Feed(ctx, feed)
		must(t, err)
		check(t, "the setting", got, want)
		check(t, "the listing", all(t, c.ListDetails(ctx, feed, false))[0].Feed, want)
		check(t, "the listing with sizes", all(t, c.ListDetails(ctx, feed, true))[0].Feed, want)
		for _, withSize := range []bool{false, true} {
			check(t, "whether the listing has a size", all(t, c.ListDetails(ctx, feed, withSize))[0].Bytes != nil, withSize)
		}
	}
}

// Without a timeout, the node would still be waiting for its peers when the client gives up, and could not say why.
func TestAReadOfAListsSettingTellsTheNodeHowLongToWait(t *testing.T) {
	fake := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !r.URL.Query().Has("timeout") {
			t.Errorf("%s has no timeout", r.URL)
		}
		fmt.Fprint(w, "{}")
	}))
	defer fake.Close()
	c := connect(t, []string{fake.URL})
	_, err := c.Feed(t.Context(), "a")
	must(t, err)
	_, err = c.Retention(t.Context(), "a")
	must(t, err)
}

func TestAnOpAppendsSeveralValuesAtALength(t *testing.T) {
	c, ctx, list := connect(t, endpoints), t.Context(), rand.Text()
	results, err := c.Txn(ctx, nil, client.AppendAllOp(list, nil, 2).ExpectLength(0), client.AppendOp(list, 3).ExpectLength(2))
	must(t, err)
	check(t, "the results", results, []client.Result{{Index: 0, Length: 2}, {Index: 2, Length: 3}})
	for code, op := range map[string]client.Op{
		"length_mismatch": client.AppendOp(list, 5).ExpectLength(3),
		"bad_request":     client.AppendAllOp(list),
	} {
		_, err = c.Txn(ctx, nil, client.AppendOp(list, 4), op)
		checkCode(t, err, code)
	}
	length, err := c.Len(ctx, list)
	must(t, err)
	check(t, "the length", length, 3)
}
