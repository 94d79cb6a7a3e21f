package client

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

func of(cluster string, reply http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(clusterHeader, cluster)
		reply(w, r)
	}
}

var (
	otherCluster = fails(409, "other_cluster", "rejected")
	trimmedTo3   = says(410, `{"error":{"code":"trimmed","message":"gone","outcome":"rejected"},"first":3}`)
	startsAt1    = says(200, `{"from":1,"length":5,"list":[]}`)
)

// checkAsked compares the fake's requests with want. Each is its query, less what
// depends on the time, and then the cluster that it names.
func (f *fake) checkAsked(t *testing.T, want ...string) {
	t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	var got []string
	for _, r := range f.requests {
		query := r.URL.Query()
		query.Del("timeout")
		if query.Has("wait") {
			query.Set("wait", "some")
		}
		got = append(got, strings.TrimSpace(query.Encode()+" "+r.Header.Get(clusterHeader)))
	}
	if !slices.Equal(got, want) {
		t.Errorf("it asked %q, want %q", got, want)
	}
}

func TestAScanResumesByIndexInTheClusterThatItBeganIn(t *testing.T) {
	for start, q := range map[string]Query{
		"":                                {},
		"&tail=4":                         {Tail: new(uint64(4))},
		"&since=1m30s":                    {MaxAge: 90 * time.Second},
		"&since=2026-01-31T08%3A00%3A00Z": {Since: time.Date(2026, 1, 31, 9, 0, 0, 0, time.FixedZone("", 3600))},
	} {
		node := newFake(t, of("c1", breaksAfter(`{"from":1,"length":5,"list":[1234,"a`)), of("c1", serves(asList)))
		q.Limit = 4
		if got, err := collect(newClient(t, 0, node.URL).Scan(t.Context(), "", q), -1); got != fromOne || err != nil {
			t.Errorf("%q: %s, %v", start, got, err)
		}
		node.checkAsked(t, "limit=4"+start, "from=2&limit=3 c1")
	}
}

func TestAWatchEndsAtAnotherClusterEvenBeforeItsFirstEntry(t *testing.T) {
	node := newFake(t, of("c1", says(200, ": alive\n\n")), otherCluster)
	_, err := collect(newClient(t, 0, node.URL).Watch(t.Context(), "", 5), -1)
	checkError(t, err, ErrRejected, "other_cluster")
	if !errors.Is(err, ErrOtherCluster) {
		t.Errorf("%v is not ErrOtherCluster", err)
	}
	node.checkAsked(t, "from=5", "from=5 c1")
}

func TestAWatchLearnsItsClusterFromTheFirstNodeThatNamesIt(t *testing.T) {
	node := newFake(t, says(200, "id: 1\ndata: 1234\n\n"), of("c1", says(200, "")), says(200, ""), serves(asEvents))
	if got, err := collect(newClient(t, 0, node.URL).Watch(t.Context(), "", 1), 4); got != fromOne || err != nil {
		t.Errorf("%s, %v", got, err)
	}
	node.checkAsked(t, "from=1", "from=2", "from=2 c1", "from=2 c1")
}

func TestOneStrangerAmongTheEndpointsIsPassedOver(t *testing.T) {
	own := newFake(t, appends)
	if index, err := newClient(t, 0, newFake(t, otherCluster).URL, own.URL).ForCluster("c1").Append(t.Context(), "", 1); index != 7 || err != nil {
		t.Errorf("%d, %v", index, err)
	}
	own.checkAsked(t, "tail=0 c1")
}

func TestAWatchThatBreaksBeforeAnyEventKeepsItsStart(t *testing.T) {
	node := newFake(t, of("c1", startsAt1), says(200, ""), trimmedTo3)
	_, err := collect(newClient(t, 0, node.URL).Follow(t.Context(), "", Query{}), -1)
	if trimmed, ok := errors.AsType[*TrimmedError](err); !ok || trimmed.First != 3 {
		t.Errorf("it ended with %v", err)
	}
	node.checkAsked(t, "limit=0", "from=1 c1", "from=1 c1")
}

func TestATrimBeforeAWatchBeginsMovesOnlyAStartThatWasLeftOpen(t *testing.T) {
	node := newFake(t, startsAt1, trimmedTo3, says(200, asEvents(4)))
	if got, err := collect(newClient(t, 0, node.URL).Follow(t.Context(), "", Query{Tail: new(uint64(9))}), 1); got != "4=5678" || err != nil {
		t.Errorf("%s, %v", got, err)
	}
	node.checkAsked(t, "limit=0&tail=9", "from=1", "")

	node = newFake(t, startsAt1, trimmedTo3, says(200, ""), says(200, asEvents(4)))
	_, err := collect(newClient(t, 0, node.URL).Follow(t.Context(), "", Query{}), 1)
	checkError(t, err, ErrRejected, "bad_reply") // it had begun, so it is owed entry 3

	node = newFake(t, startsAt1, trimmedTo3, says(200, asEvents(4)))
	_, err = collect(newClient(t, 0, node.URL).Follow(t.Context(), "", Query{MaxAge: time.Hour}), 1)
	checkError(t, err, ErrRejected, "trimmed")
}

func TestALongPollAsksAgainUntilThereIsAnEntry(t *testing.T) {
	node := newFake(t, of("c1", startsAt1), startsAt1, breaksAfter(`{"from":1,"length":5,"list":[1234,`), serves(asList))
	if got, err := collect(newClient(t, 0, node.URL).Scan(t.Context(), "", Query{Wait: time.Hour}), -1); got != fromOne || err != nil {
		t.Errorf("%s, %v", got, err)
	}
	node.checkAsked(t, "", "from=1&wait=some c1", "from=1&wait=some c1", "from=2 c1")
}

func TestATimeThatMayBeYetToComeIsAskedForUntilThereIsAnEntry(t *testing.T) {
	q, since := Query{Since: time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)}, "since=2200-01-01T00%3A00%3A00Z"
	node := newFake(t, says(200, ": alive\n\n"), says(200, "id: 1\ndata: 1234\n\n"), serves(asEvents))
	if got, err := collect(newClient(t, 0, node.URL).Follow(t.Context(), "", q), 4); got != fromOne || err != nil {
		t.Errorf("the watch: %s, %v", got, err)
	}
	node.checkAsked(t, since, since, "from=2")

	node, q.Wait = newFake(t, says(200, `{"from":0,"length":0,"list":[]}`), says(200, asList(1))), time.Hour
	if got, err := collect(newClient(t, 0, node.URL).Scan(t.Context(), "", q), -1); got != fromOne || err != nil {
		t.Errorf("the long poll: %s, %v", got, err)
	}
	node.checkAsked(t, since, since+"&wait=some")
}

func TestPagesFollowEachOtherInOneClusterAndCannotGoInACircle(t *testing.T) {
	second := says(200, `{"lists":[{"name":"a&c","first":1,"length":2}],"next":"a&c"}`)
	node := newFake(t, of("c1", says(200, `{"lists":[{"name":"a&b"}],"next":"a&b"}`)), second)
	var got []ListInfo
	var err error
	for info, failed := range newClient(t, 0, node.URL).Lists(t.Context(), "a&") {
		if err = failed; err == nil {
			got = append(got, info)
		}
	}
	checkError(t, err, ErrRejected, "bad_reply")
	if !slices.Equal(got, []ListInfo{{"a&b", 0, 0}, {"a&c", 1, 2}}) {
		t.Errorf("it gave %v", got)
	}
	node.checkAsked(t, "prefix=a%26", "after=a%26b&prefix=a%26 c1", "after=a%26c&prefix=a%26 c1")
}

func TestACallThatContradictsItselfIsNotSent(t *testing.T) {
	node := newFake(t, appends)
	c, one := newClient(t, 0, node.URL), new(uint64(1))
	for _, q := range []Query{{From: one, Tail: one}, {Since: time.Now(), MaxAge: 1}, {MaxAge: -1}, {Wait: -1}} {
		_, err := collect(c.Scan(t.Context(), "", q), -1)
		checkError(t, err, ErrRejected, "bad_request")
	}
	for _, q := range []Query{{From: one, Tail: one}, {Wait: 1}, {Local: true}} {
		_, err := collect(c.Follow(t.Context(), "", q), -1)
		checkError(t, err, ErrRejected, "bad_request")
		_, err = c.Txn(t.Context(), nil, AppendOp("a", 1), ReadOp("a", q))
		checkError(t, err, ErrRejected, "bad_request")
	}
	_, err := c.ForCluster("c1\n").Len(t.Context(), "")
	checkError(t, err, ErrRejected, "bad_request")
	node.checkAsked(t)
}

func TestANameThatIsNotUTF8IsNotMendedIntoAnother(t *testing.T) {
	node := newFake(t, appends)
	c, latin1 := newClient(t, 0, node.URL), "caf\xe9"
	for _, op := range []Op{AppendOp(latin1, 1), ReadOp(latin1, Query{})} {
		_, err := c.Txn(t.Context(), nil, op)
		checkError(t, err, ErrRejected, "bad_request")
	}
	for _, condition := range []Condition{IfLength(latin1, 0), IfLock(latin1, 1)} {
		_, err := c.AppendIf(t.Context(), "a", []Condition{condition}, 1)
		checkError(t, err, ErrRejected, "bad_request")
	}
	node.checkAsked(t)
}

func TestAStrangeReplyLeavesATransactionOrTrimUnknown(t *testing.T) {
	c := newClient(t, 0, newFake(t, says(200, `{}`)).URL)
	_, err := c.Txn(t.Context(), nil, AppendOp("a", 1))
	checkError(t, err, ErrUnknown, "bad_reply")
	_, err = c.AppendIf(t.Context(), "a", nil, 1)
	checkError(t, err, ErrUnknown, "bad_reply")
	_, err = c.Trim(t.Context(), "a", 1)
	checkError(t, err, ErrUnknown, "bad_reply")
}

func TestAReadThatATrimOvertookSaysSoAndKeepsItsIndexes(t *testing.T) {
	c := newClient(t, 0, newFake(t, says(200, `{"results":[{"trimmed":true,"from":4,"length":5,"list":[7]}]}`)).URL)
	results, err := c.Txn(t.Context(), nil, ReadOp("a", Query{From: new(uint64(1))}))
	if err != nil || !results[0].Trimmed || results[0].Index != 4 || results[0].Entries[0].Index != 4 {
		t.Errorf("%+v, %v", results, err)
	}
}
