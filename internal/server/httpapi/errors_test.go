package httpapi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/node"
)

func (f *fakeNode) failWith(err error) {
	f.with(func() { f.onRound = func(context.Context) error { return err } })
}

func TestOnlyAnUnknownOutcomeIsCalledUnknown(t *testing.T) {
	s := newSite(t, Config{})
	for err, want := range map[error]kind{
		node.ErrNoQuorum: noQuorum, node.ErrNotReady: notReady, node.ErrTimeout: timedOut, node.ErrBusy: busy,
		node.ErrStopped: stopped, node.ErrRefused: refused, node.ErrInvalid: badRequest, errors.New("other"): internal,
	} {
		for _, e := range s.endpoints() {
			if e.method != "POST" || (want == refused && e.pattern == "/txn") {
				continue
			}
			s.fake.failWith(fmt.Errorf("the cause: %w", err))
			s.do(e.line, e.body).rejects(want, "the cause")
			s.fake.failWith(errors.Join(err, node.ErrUnknown))
			s.do(e.line, e.body).has(http.StatusGatewayTimeout, `"code":"unknown"`, `"outcome":"unknown"`)
		}
	}
}

func TestAWriteThatTookEffectIsNeverCalledRejected(t *testing.T) {
	s := newSite(t, Config{})
	s.fake.with(func() { s.fake.onView = func() error { return node.ErrStopped } })
	for line, body := range map[string]string{
		"POST /append":        `{"value":1}`,
		"POST /append?from=0": `{"value":1}`,
		"POST /txn":           `{"ops":[{"op":"append","list":"default","value":1},{"op":"read","list":"default"}]}`,
	} {
		s.do(line, body).has(http.StatusOK, `"list":[]`, `"trimmed":true`, `"incomplete":"stopped"`)
		s.do(line, body, "Idempotency-Key: "+line).has(http.StatusGatewayTimeout, `"outcome":"unknown"`, "was carried out")
	}
	s.do("GET /list", "").rejects(stopped)
	s.fake.with(func() { s.fake.onView = nil })
	s.do("POST /append", `{"value":2}`).has(http.StatusOK, `"list":[1,1,1,1,1,1,2]`)
}

func TestAReplyThatFailsMidwayBreaksTheConnection(t *testing.T) {
	s := newSite(t, Config{})
	for range 3 {
		s.do("POST /append?tail=0", `{"value":`+quoted(chunkBytes)+`}`)
	}
	views := 0
	s.fake.with(func() {
		s.fake.onView = func() error {
			views++
			if views > 2 {
				return node.ErrStopped
			}
			return nil
		}
		s.fake.onBackup = func(_ context.Context, w io.Writer) error {
			_, _ = w.Write(make([]byte, chunkBytes))
			return node.ErrStopped
		}
	})
	for _, line := range []string{"GET /list", "GET /backup"} {
		if body, err := io.ReadAll(s.open(line, nil).Body); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%s: got %d bytes and %v", line, len(body), err)
		}
	}
}

func TestAStoreThatLacksEntriesGivesAnErrorAndNotAShorterList(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /append?tail=0", `{"values":[`+count(0, 1000)+`]}`)
	s.fake.with(func() {
		for key := range s.fake.state.Data {
			if strings.HasSuffix(key, "\x02\x00") { // the run that ends at 512
				delete(s.fake.state.Data, key)
			}
		}
	})
	s.do("GET /list", "").rejects(internal, "lacks an entry")
	s.do("POST /append", `{"value":1}`).has(http.StatusOK, `"index":1000,`, `"list":[],"trimmed":true,"incomplete":"internal"}`)
	s.do("POST /append", `{"value":1}`, "Idempotency-Key: k").has(http.StatusGatewayTimeout, "lacks an entry")
}

func TestARequestWaitsFiveSecondsOrItsTimeout(t *testing.T) {
	s := newSite(t, Config{})
	for query, want := range map[string]time.Duration{"": 5 * time.Second, "?timeout=90s": 90 * time.Second} {
		for line, body := range map[string]string{"POST /append": `{"value":1}`, "GET /list": "", "GET /locks/a": "", "DELETE /members/n4": ""} {
			sent := time.Now()
			s.fake.with(func() {
				s.fake.onRound = func(ctx context.Context) error {
					if deadline, _ := ctx.Deadline(); deadline.Before(sent.Add(want)) || deadline.After(time.Now().Add(want)) {
						t.Errorf("%s%s has %v", line, query, deadline.Sub(sent))
					}
					return nil
				}
			})
			s.do(line+query, body).has(http.StatusOK)
		}
	}
}

func TestAFollowerRedirectsOnlyWhenAsked(t *testing.T) {
	for scheme, tls := range map[string]bool{"http": false, "https": true} {
		s := newSite(t, Config{TLS: tls})
		lead := func(mode node.Mode, leader, address string) {
			s.fake.with(func() { s.fake.status.Mode, s.fake.status.Leader, s.fake.status.LeaderAddress = mode, leader, address })
		}
		const line, body = "POST /lists/a%2Fb/append?redirect=true&tail=0", `{"value":1}`
		lead(node.Leader, "n2", "127.0.0.1:7702")
		got := s.do(line, body).has(http.StatusTemporaryRedirect).header.Get("Location")
		if want := scheme + "://127.0.0.1:7702/lists/a%2Fb/append?tail=0"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		s.do("GET /list?redirect=true&consistency=local", "").has(http.StatusOK)
		s.unharmed()

		lead(node.Leader, "n1", "127.0.0.1:7701")
		s.do(line, body).has(http.StatusOK)
		lead(node.Leader, "", "")
		s.do(line, body).has(http.StatusOK)
		lead(node.Leaderless, "n2", "127.0.0.1:7702")
		s.do(line, body).has(http.StatusOK)
	}
}
