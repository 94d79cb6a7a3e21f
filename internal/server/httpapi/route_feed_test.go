package httpapi

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/internal/server/input"
	"paxosd/node"
)

func TestAFeedCopiesWhatIsAppendedFromThenOn(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /lists/order-1/append", `{"value":"before"}`)
	s.do("GET /lists/order-all/feed", "").is(`{}`)
	s.do("PUT /lists/order-all/feed", `{"prefix":"order-"}`).is(`{"prefix":"order-"}`)
	s.do("PUT /lists/everything/feed", `{"prefix":""}`).is(`{"prefix":""}`)
	s.do("GET /lists/order-all/feed?consistency=local", "").is(`{"prefix":"order-"}`)
	s.do("GET /lists", "").is(`{"lists":[{"name":"everything","first":0,"length":0,"feed":{"prefix":""}},{"name":"order-1","first":0,"length":1},` +
		`{"name":"order-all","first":0,"length":0,"feed":{"prefix":"order-"}}],"next":null}`)

	s.do("POST /lists/order-1/append", `{"values":[1.0, "<\u00e9>"]}`)
	s.do("POST /lists/order/append", `{"value":2}`)
	s.do("POST /lists/order-1/append", `{"value":3,"expect_length":0}`).rejects(lengthMismatch)
	s.do("POST /lists/order-1/append", `{"value":3,"if":[{"list":"order-all","length":0}]}`).rejects(conditionFailed)
	s.do("POST /txn", `{"ops":[{"op":"append","list":"order-\"2","value":null},{"op":"read","list":"order-all","tail":1}]}`).
		has(http.StatusOK, `{"from":2,"length":3,"list":[{"list":"order-\"2","index":0,"value":null}]}`)
	s.do("DELETE /lists/order-1", "")
	s.do("GET /lists/order-all", "").is(`{"from":0,"length":3,"list":[{"list":"order-1","index":1,"value":1.0},` +
		`{"list":"order-1","index":2,"value":"<\u00e9>"},{"list":"order-\"2","index":0,"value":null}]}`)
	s.do("GET /lists/everything?tail=0", "").is(`{"from":4,"length":4,"list":[]}`)
}

func TestAFeedTakesNoAppendUntilItIsUnsetOrDeleted(t *testing.T) {
	for line, body := range map[string]string{"PUT /lists/feed/feed": `{}`, "DELETE /lists/feed": ""} {
		s := newSite(t, Config{})
		s.do("PUT /lists/feed/feed", `{"prefix":"a"}`)
		s.do("POST /lists/feed/append", `{"value":1}`).rejects(refused, "'feed' is a feed")
		s.do("POST /txn", `{"ops":[{"op":"append","list":"a","value":1},{"op":"append","list":"feed","value":1}]}`).rejects(refused, "'feed' is a feed")
		s.do("POST /lists/a/append", `{"value":2}`).has(http.StatusOK, `"index":0`)

		s.do(line, body).has(http.StatusOK)
		s.do("GET /lists/feed/feed", "").is(`{}`)
		s.do("POST /lists/a/append", `{"value":3}`)
		s.do("POST /lists/feed/append", `{"value":4}`).has(http.StatusOK, `"index":1`)
	}
}

func TestABadFeedSettingChangesNothing(t *testing.T) {
	s := newSite(t, Config{})
	s.do("PUT /lists/feed/feed", `{"prefix":"a"}`)
	for body, why := range map[string]string{
		``:                               "the body is empty",
		`"a"`:                            "expected an object",
		`{"prefix":null}`:                "expected a string",
		`{"prefix":["a"]}`:               "expected a string",
		`{"Prefix":"b"}`:                 "unknown field",
		`{"prefix":"b","prefix":"c"}`:    "repeated",
		`{"prefix":"b\n"}`:               "control character",
		`{"prefix":"\ud800"}`:            "surrogate",
		`{"prefix":"b"}{}`:               "trailing data",
		`{"prefix":` + quoted(258) + `}`: "the limit is 255",
	} {
		s.do("PUT /lists/feed/feed", body).rejects(badRequest, why, feedExample)
	}
	s.do("GET /lists/feed/feed", "").is(`{"prefix":"a"}`)
}

func TestOneFeedTooManyIsRefused(t *testing.T) {
	s := newSite(t, Config{})
	for i := range 64 {
		s.do(fmt.Sprintf("PUT /lists/feed%d/feed", i), fmt.Sprintf(`{"prefix":"%d"}`, i/8)).has(http.StatusOK)
	}
	s.do("PUT /lists/more/feed", `{"prefix":"x"}`).rejects(refused, "64 feeds")
	s.do("PUT /lists/feed0/feed", `{"prefix":"1"}`).rejects(refused, "8 feeds")
	s.do("GET /lists?prefix=more", "").is(`{"lists":[],"next":null}`)
}

func TestNoTokenSetsUpAFeedOfWhatItMayNotRead(t *testing.T) {
	s := stocked(t, "read,write,trim mine/")
	for _, prefix := range []string{"", "mine", "b", "*", "mine*", "Mine/"} {
		s.do("PUT /lists/mine%2Ffeed/feed", `{"prefix":"`+prefix+`"}`, asToken).rejects(forbidden, "only for names that start with 'mine/'")
	}
	s.do("PUT /lists/feed/feed", `{"prefix":"mine/"}`, asToken).rejects(forbidden)

	// A wider feed within the prefix can be narrowed but not put back, and its entries reach no other feed.
	s.do("PUT /lists/mine%2Fwide/feed", `{"prefix":""}`, asSecret, "Idempotency-Key: k").has(http.StatusOK)
	s.do("PUT /lists/mine%2Ffeed/feed", `{"prefix":"mine/"}`, asToken).has(http.StatusOK)
	s.do("POST /lists/b/append", `{"value":1}`, asSecret).has(http.StatusOK)
	s.do("GET /lists/mine%2Ffeed", "", asToken).is(`{"from":0,"length":0,"list":[]}`)
	s.do("PUT /lists/mine%2Fwide/feed", `{"prefix":"mine/../"}`, asToken).has(http.StatusOK)
	s.do("PUT /lists/mine%2Fwide/feed", `{"prefix":""}`, asToken, "Idempotency-Key: k").rejects(forbidden)
	s.do("POST /lists/b/append", `{"value":2}`, asSecret).has(http.StatusOK)
	s.do("GET /lists/mine%2Fwide", "", asToken).is(`{"from":0,"length":1,"list":[{"list":"b","index":101,"value":1}]}`)

	s = stocked(t, "trim mine/")
	s.do("PUT /lists/mine%2Ffeed/feed", `{"prefix":"mine/"}`, asToken).rejects(forbidden, "the right to read")
	s.do("PUT /lists/mine%2Ffeed/feed", `{}`, asToken).is(`{}`)
}

func TestAFeedSaysWhichMembersHoldBackFormatThree(t *testing.T) {
	s := newSite(t, Config{})
	s.fake.with(func() {
		s.fake.state.ClusterFormat, s.fake.status.Format = 2, 2
		s.fake.status.Peers = []node.Peer{{Name: "n2", Reachable: true, Format: 2}, {Name: "n3", Reachable: true, Format: 3}}
	})
	s.do("POST /txn", `{"ops":[{"op":"append","list":"a","values":[1,2],"expect_length":0}]}`).has(http.StatusOK)
	for _, body := range []string{`{"prefix":"a"}`, `{}`} {
		s.do("PUT /lists/feed/feed", body).rejects(upgrading, "a feed needs format 3, and the cluster stays at format 2", "runs on n2")
	}
	s.do("GET /lists/feed/feed", "").is(`{}`)
	s.fake.with(func() { s.fake.state.ClusterFormat, s.fake.status.Format = 3, 3 })
	s.do("PUT /lists/feed/feed", `{"prefix":"a"}`).has(http.StatusOK)
}

func TestTheLargestValueIsCopiedOnceAndWakesAWatcherOfItsFeed(t *testing.T) {
	_, sites := startCluster(t, 3, node.Leaderless)
	for _, s := range sites {
		eventually(t, "the format is 3", func() bool { return s.api.node.Status().Format >= 3 })
	}
	sites[0].do("PUT /lists/feed/feed?timeout=20s", `{"prefix":""}`, "Idempotency-Key: set").is(`{"prefix":""}`)
	watch := sites[1].open("GET /lists/feed/watch?from=0", nil)
	defer time.AfterFunc(patience, func() { watch.Body.Close() }).Stop()

	value := strings.Repeat("[", input.MaxDepth) + quoted(input.MaxValueBytes-2*input.MaxDepth) + strings.Repeat("]", input.MaxDepth)
	for _, s := range sites {
		s.do("POST /lists/"+strings.Repeat("%22", input.MaxNameBytes)+"/append?tail=0&timeout=20s", `{"value":`+value+`}`, "Idempotency-Key: once").has(http.StatusOK, `"index":0`)
	}
	entry := `{"list":"` + strings.Repeat(`\"`, input.MaxNameBytes) + `","index":0,"value":` + value + `}`
	for events, line := bufio.NewReader(watch.Body), ""; line != "data: "+entry+"\n"; {
		var err error
		line, err = events.ReadString('\n')
		if err != nil {
			t.Fatalf("the watch ends without the entry: %v", err)
		}
	}
	sites[2].do("GET /lists/feed?timeout=20s", "").is(`{"from":0,"length":1,"list":[` + entry + `]}`)

	// A repeated request gets its first reply, and does nothing.
	sites[0].do("POST /lists/feed/append?timeout=20s", `{"value":1}`, "Idempotency-Key: refused").rejects(refused, "is a feed")
	sites[0].do("PUT /lists/feed/feed?timeout=20s", `{}`).is(`{}`)
	sites[1].do("POST /lists/feed/append?timeout=20s", `{"value":1}`, "Idempotency-Key: refused").rejects(refused, "is a feed")
	sites[1].do("PUT /lists/feed/feed?timeout=20s", `{"prefix":""}`, "Idempotency-Key: set").is(`{"prefix":""}`)
	sites[2].do("PUT /lists/feed/feed?timeout=20s", `{"prefix":"b"}`, "Idempotency-Key: set").rejects(keyReused)
	sites[2].do("GET /lists/feed/feed?timeout=20s", "").is(`{}`)
}
