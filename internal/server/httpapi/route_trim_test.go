package httpapi

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/node"
	"paxosd/rsm/list"
)

// filled gives a site whose list "a" holds the numbers below length.
func filled(t *testing.T, length int, tweaks ...func(*limits)) *site {
	t.Helper()
	s := newSite(t, Config{}, tweaks...)
	s.do("POST /lists/a/append", `{"values":[`+count(0, length)+`]}`).has(http.StatusOK)
	return s
}

func TestATrimDropsTheOldestEntriesAndNoIndexChanges(t *testing.T) {
	s := filled(t, 5)
	s.do("POST /lists/a/trim", `{"before":2}`).is(`{"first":2,"length":5}`)
	s.do("POST /lists/a/trim", `{"before":1}`).is(`{"first":2,"length":5}`)
	s.do("POST /lists/a/trim", `{"before":6}`).rejects(refused, "length 5").has(http.StatusConflict, `"length":5`)
	s.do("POST /lists/none/trim", `{"before":0}`).is(`{"first":0,"length":0}`)

	s.do("GET /lists/a", "").is(`{"from":2,"length":5,"list":[2,3,4]}`)
	s.do("GET /lists/a?limit=1", "").is(`{"from":2,"length":5,"list":[2]}`)
	s.do("GET /lists/a?tail=4", "").is(`{"from":2,"length":5,"list":[2,3,4]}`)
	s.do("GET /lists/a?from=2&limit=1", "").is(`{"from":2,"length":5,"list":[2]}`)
	for _, target := range []string{"?from=1", "?from=0&limit=0", "?from=1&wait=1s", "?since=1h", "/watch?from=1", "/watch?since=1h"} {
		s.do("GET /lists/a"+target, "").rejects(trimmed).has(http.StatusGone, `"first":2`)
	}
	s.do("GET /lists/a/watch", "", "Last-Event-ID: 0").rejects(trimmed)
	s.watch("/lists/a/watch").expect(2, "2", "3", "4")

	s.do("POST /lists/a/append", `{"value":5}`).has(http.StatusOK, `"index":5`, `,"from":2,"list":[2,3,4,5]}`)
	s.do("POST /lists/a/append?tail=9", `{"value":6}`).has(http.StatusOK, `,"from":2,"list":[2,3,4,5,6]}`)
	s.do("POST /lists/a/append?from=0", `{"value":7}`).has(http.StatusOK, `"trimmed":true,"from":2,"list":[2,3,4,5,6,7]}`)
}

func TestADeletedListIsHiddenUntilAnAppendGoesOnAtItsLength(t *testing.T) {
	s := filled(t, 3)
	s.do("PUT /lists/a/retention", `{"max_entries":10}`).is(`{"max_entries":10}`)
	for range 2 {
		s.do("DELETE /lists/a", "").is(`{"first":3,"length":3}`)
	}
	s.do("DELETE /lists/none", "").is(`{"first":0,"length":0}`)
	s.do("GET /lists", "").is(`{"lists":[],"next":null}`)
	s.do("GET /lists/a", "").is(`{"from":3,"length":3,"list":[]}`)
	s.do("GET /lists/a/retention", "").is(`{}`)
	s.do("POST /lists/a/append", `{"value":"x"}`).has(http.StatusOK, `"index":3`, `"from":3,"list":["x"]}`)
	s.do("GET /lists", "").is(`{"lists":[{"name":"a","first":3,"length":4}],"next":null}`)
}

func TestARetentionIsGivenBackAsItWasWrittenAndAppliedAtOnce(t *testing.T) {
	s := filled(t, 5)
	for _, policy := range []string{
		`{"max_age":"24h"}`, `{"max_age":"1h30m"}`, `{"max_age":"10m"}`, `{"max_age":"1m30s"}`, `{"max_entries":2,"max_age":"1h0m10s"}`, `{}`,
	} {
		s.do("PUT /lists/a/retention", policy).is(policy)
		s.do("GET /lists/a/retention", "").is(policy)
	}
	s.do("GET /lists/a", "").is(`{"from":3,"length":5,"list":[3,4]}`)
}

func TestBadRequestsAboutListsAreExplainedAndReachNoLog(t *testing.T) {
	s := newSite(t, Config{})
	const op = `{"ops":[{"list":"a",`
	for _, c := range [][3]string{
		{"POST /lists/a/trim", ``, "empty"},
		{"POST /lists/a/trim", `{}`, "'before' is missing"},
		{"POST /lists/a/trim", `{"before":-1}`, "whole number"},
		{"POST /lists/a/trim", `{"before":"1"}`, "whole number"},
		{"POST /lists/a/trim", `{"before":1,"before":2}`, "repeated"},
		{"POST /lists/a/trim?before=1", `{"before":1}`, "unknown query parameter"},
		{"DELETE /lists/a", `{"before":1}`, "takes no body"},
		{"PUT /lists/a/retention", ``, "empty"},
		{"PUT /lists/a/retention", `null`, "a correct body"},
		{"PUT /lists/a/retention", `{"max_entries":0}`, "1 or more"},
		{"PUT /lists/a/retention", `{"max_entries":1.5}`, "whole number"},
		{"PUT /lists/a/retention", `{"max_age":"0s"}`, "above zero"},
		{"PUT /lists/a/retention", `{"max_age":"7d"}`, "with its unit"},
		{"PUT /lists/a/retention", `{"max_age":60}`, "a correct body"},
		{"PUT /lists/a/retention", `{"max_size":1}`, "unknown field"},
		{"GET /lists?limit=0", ``, "1 or more"},
		{"GET /locks?limit=0", ``, "1 or more"},
		{"GET /lists?prefix=%00", ``, "control character"},
		{"GET /locks?after=%ff", ``, "UTF-8"},
		{"GET /list?since=yesterday", ``, "a time such as"},
		{"GET /list?since=-1m", ``, "a time such as"},
		{"GET /list?since=10", ``, "a time such as"},
		{"GET /list?since=1m&from=0", ``, "from and since"},
		{"GET /list?since=1m&tail=1", ``, "tail and since"},
		{"GET /list?wait=1s", ``, "needs from or since"},
		{"GET /list?wait=1s&tail=0", ``, "needs from or since"},
		{"GET /list?from=0&wait=11m", ``, "at most 10m"},
		{"GET /watch?cluster=", ``, "Paxosd-Cluster"},
		{"POST /append", `{"value":1,"if":{"list":"a","length":0}}`, "a correct body"},
		{"POST /append", `{"value":1,"if":[{}]}`, "a condition is like"},
		{"POST /append", `{"value":1,"if":[{"lock":"a"}]}`, "a condition is like"},
		{"POST /append", `{"value":1,"if":[{"lock":"a","length":1}]}`, "a condition is like"},
		{"POST /append", `{"value":1,"if":[{"lock":"a","token":1,"list":"a","length":1}]}`, "a condition is like"},
		{"POST /append", `{"value":1,"if":[{"list":"","length":1}]}`, "empty"},
		{"POST /append", `{"if":[{"list":"a","length":0}]}`, "'value' is missing"},
		{"POST /txn", op + `"op":"read","from":0,"tail":1}]}`, "give one"},
		{"POST /txn", op + `"op":"read","limit":-1}]}`, "whole number"},
		{"POST /txn", op + `"op":"append","value":1,"tail":1}]}`, "takes no 'tail'"},
	} {
		s.do(c[0], c[1]).rejects(badRequest, c[2])
	}
	many := `{"list":"a","length":0}` + strings.Repeat(`,{"list":"a","length":0}`, maxConditions)
	s.do("POST /append", `{"value":1,"if":[`+many+`]}`).rejects(tooLarge, "100 conditions")
	if n := s.fake.roundsSoFar(); n != 0 {
		t.Errorf("%d requests reached the cluster", n)
	}
}

// trimAtView has the list "a" trimmed just before the node's nth view from now.
func (s *site) trimAtView(n int, before uint64) {
	s.fake.with(func() {
		s.fake.onView = func() error {
			n--
			if n != 1 {
				return nil // the view that this call is for has been made already
			}
			_, err := s.fake.state.Apply(list.Machine, list.Trim("a", before))
			return err
		}
	})
}

func TestAReaderThatATrimOvertakesIsNeverMovedOnInSilence(t *testing.T) {
	fill := func() *site {
		s := newSite(t, Config{})
		for range 4 {
			s.do("POST /lists/a/append?tail=0", `{"value":`+quoted(chunkBytes-100)+`}`)
			s.do("POST /lists/a/append?tail=0", `{"value":`+quoted(100)+`}`)
		}
		return s
	}
	s := fill()
	s.trimAtView(3, 7)
	if body, err := io.ReadAll(s.open("GET /lists/a", nil).Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a read gives %d bytes and %v", len(body), err)
	}

	s = fill()
	s.trimAtView(3, 7)
	w := s.watch("/lists/a/watch")
	w.expect(0, quoted(chunkBytes-100), quoted(100))
	if got := w.block(); !strings.HasPrefix(got, ": trimmed: ") {
		t.Errorf("a watch goes on with %.100q", got)
	}
	w.expectEnd()
	s.do("GET /lists/a/watch", "", "Last-Event-ID: 1").rejects(trimmed, "index 7")
}

func TestAWriteWhoseReplyATrimOvertakesStillSaysThatItTookEffect(t *testing.T) {
	for _, c := range [][3]string{
		{"POST /lists/a/append", `{"value":5}`, `"slot":2,"from":4,"list":[4,5]}`},
		{"POST /lists/a/append?from=1", `{"value":5}`, `"trimmed":true,"from":4,"list":[4,5]}`},
		{"POST /txn", `{"ops":[{"op":"read","list":"a","from":1,"limit":2}]}`, `[{"trimmed":true,"from":4,"length":5,"list":[]}]`},
		{"POST /txn", `{"ops":[{"op":"read","list":"a"}]}`, `[{"trimmed":true,"from":4,"length":5,"list":[4]}]`},
		{"POST /txn", `{"ops":[{"op":"read","list":"a","tail":2}]}`, `[{"trimmed":true,"from":4,"length":5,"list":[4]}]`},
	} {
		s := newSite(t, Config{})
		s.do("POST /lists/a/append?tail=0", `{"values":[0,1,2,3,4]}`)
		s.trimAtView(2, 4)
		s.do(c[0], c[1]).has(http.StatusOK, c[2])
	}
}

func TestWhatNeedsFormatTwoSaysWhichMembersItWaitsFor(t *testing.T) {
	s := newSite(t, Config{})
	s.fake.with(func() {
		s.fake.state.ClusterFormat, s.fake.status.Format = 1, 1
		s.fake.status.Peers = []node.Peer{{Name: "n2", Reachable: true, Format: 1}, {Name: "n3", Reachable: true, Format: 2}, {Name: "n4", Format: 2}}
	})
	later := [][2]string{
		{"POST /lists/a/trim", `{"before":0}`}, {"PUT /lists/a/retention", `{}`}, {"DELETE /lists/a", ""}, {"GET /locks", ""},
		{"GET /list?since=1m", ""}, {"GET /watch?since=1m", ""}, {"POST /append", `{"value":1,"if":[{"list":"a","length":0}]}`},
		{"POST /txn", `{"ops":[{"op":"read","list":"a","from":0}]}`},
	}
	for _, c := range later {
		s.do(c[0], c[1]).rejects(upgrading, "runs on n2 and n4 (unreachable)")
	}
	if n := s.fake.roundsSoFar(); n != 0 {
		t.Errorf("%d requests reached the cluster", n)
	}
	s.do("POST /txn", `{"ops":[{"op":"read","list":"a","tail":1}],"if":[]}`).has(http.StatusOK)
	s.do("GET /lists", "").has(http.StatusOK)

	s.fake.with(func() { s.fake.state.ClusterFormat, s.fake.status.Format = 2, 2 })
	for _, c := range later {
		s.do(c[0], c[1]).has(http.StatusOK)
	}
}

func TestAReplyToAWriteThatLosesItsEntriesMidwayEndsWhole(t *testing.T) {
	for _, size := range []int{chunkBytes / 2, chunkBytes + 1} {
		for line, body := range map[string]string{
			"POST /lists/a/append?from=0": `{"value":1}`,
			"POST /txn":                   `{"ops":[{"op":"read","list":"a"},{"op":"append","list":"a","value":1}]}`,
		} {
			s := newSite(t, Config{})
			for range 8 {
				s.do("POST /lists/a/append?tail=0", `{"value":`+quoted(size)+`}`)
			}
			s.trimAtView(4, 8)
			var headers []string
			if line != "POST /txn" {
				headers = []string{"Idempotency-Key: k"}
			}
			s.do(line, body, headers...).has(http.StatusOK, `"index":8,`, `"from":0,`, `x"],"trimmed":true,"incomplete":"trimmed"}`)
		}
	}
}

// The Go client sends a key, and takes "trimmed" to mean that a read lacks only its first entries.
func TestATransactionWithAKeyNeverLacksItsLastEntries(t *testing.T) {
	const read = `{"op":"read","list":"a"}`
	for _, test := range []struct{ credential, ops string }{
		{asSecret, read + `,{"op":"append","list":"b","value":1}`},
		{asToken, read}, // the node does not store the key of one who cannot write
	} {
		s := newSite(t, Config{Keys: keys(t, "secret", "", "token read")})
		s.do("POST /lists/a/append?tail=0", `{"values":[`+strings.Repeat(quoted(chunkBytes/2)+",", 8)+`"last"]}`, asSecret)
		s.trimAtView(4, 8)
		body := `{"ops":[` + test.ops + `]}`
		begun := s.open("POST /txn", strings.NewReader(body), test.credential, "Idempotency-Key: k")
		text, err := io.ReadAll(begun.Body)
		begun.Body.Close()
		if !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("the reply ends with %s and the error %v", text[max(len(text)-100, 0):], err)
		}
		s.do("POST /txn", body, test.credential, "Idempotency-Key: k").has(http.StatusOK, `"from":8,`, `"list":["last"]}`)
	}
}

func TestATransactionWaitsOnlyOnceForRoomForALargeValue(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.largeValues, l.stall = 1, 300*time.Millisecond })
	s.do("POST /lists/a/append?tail=0", `{"values":[1,`+quoted(chunkBytes+1)+`]}`)
	s.api.largeValues <- struct{}{}
	s.do("POST /txn", `{"ops":[{"op":"read","list":"a"},{"op":"read","list":"a"},{"op":"append","list":"a","value":2}]}`).
		is(`{"slot":2,"results":[{"from":0,"length":2,"list":[1],"trimmed":true,"incomplete":"busy"},` +
			`{"trimmed":true,"from":2,"length":2,"list":[],"incomplete":"busy"},{"index":2,"length":3}]}`)
}
