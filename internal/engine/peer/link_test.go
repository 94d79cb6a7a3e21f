package peer

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
	"paxosd/paxos"
)

// eventually calls step until it reports true.
func eventually(t testing.TB, what string, step func() bool) {
	t.Helper()
	for end := time.Now().Add(patient); !step(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A logbook is a log that tests can read.
type logbook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logbook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logbook) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func (l *logbook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func listen(t testing.TB) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// awaitLink resends a message, as the roles do, until it arrives.
func awaitLink(t testing.TB, sender *Transport, address string, r *receiver, slot paxos.Slot) {
	t.Helper()
	eventually(t, "a message arrives", func() bool {
		sender.Send(address, accept(slot, 1))
		for len(r.inbox) > 0 {
			if (<-r.inbox).First == slot {
				return true
			}
		}
		return false
	})
}

func TestBadPeerHoldsBoundedMemoryAndDelaysNoOther(t *testing.T) {
	connected := func(t *testing.T, sender *Transport) *proctest.Relay {
		r := newReceiver(t, Config{})
		network := proctest.NewRelay(t, r.address)
		awaitLink(t, sender, network.Address, r, 1)
		return network
	}
	for name, badPeer := range map[string]func(*testing.T, *Transport) string{
		"dead": func(t *testing.T, _ *Transport) string {
			listener := listen(t)
			_ = listener.Close()
			return listener.Addr().String()
		},
		"frozen from the start": func(t *testing.T, _ *Transport) string { return listen(t).Addr().String() },
		"frozen later": func(t *testing.T, sender *Transport) string {
			network := connected(t, sender)
			network.Freeze()
			return network.Address
		},
		"slow": func(t *testing.T, sender *Transport) string {
			network := connected(t, sender)
			network.Narrow(800 << 10)
			return network.Address
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sender, good := newSender(t, Config{}), newReceiver(t, Config{})
			bad := badPeer(t, sender)
			box := sender.outbox(bad)
			for _, m := range []paxos.Message{accept(2, 1<<20), accept(3, 1)} {
				for range 3 * maxQueuedMessages {
					sender.Send(bad, m)
				}
				box.mu.Lock()
				messages, size := len(box.queue), 0
				for _, waiting := range box.queue {
					size += Size(waiting)
				}
				box.mu.Unlock()
				if messages > maxQueuedMessages || size > maxQueuedBytes {
					t.Errorf("%d messages wait, with %d bytes", messages, size)
				}
				awaitLink(t, sender, good.address, good, m.First)
			}
		})
	}
}

func TestFullOutboxTakesMessagesAgainOnceEmptied(t *testing.T) {
	box, large := newOutbox(), accept(1, 1<<20)
	for range 2 {
		for range 100 {
			box.put(large)
		}
		if got, want := len(box.take(nil)), maxQueuedBytes/Size(large); got != want {
			t.Fatalf("it held %d messages, want %d", got, want)
		}
	}
}

func TestSizeCountsTheDataOfEveryKind(t *testing.T) {
	value := paxos.Value{Data: make([]byte, 1e6)}
	for _, body := range []paxos.Body{
		paxos.Accept{Value: value}, paxos.Forward{Value: value},
		paxos.Promise{Votes: []paxos.Vote{{}, {Value: value}}}, paxos.Chosen{Entries: []paxos.Entry{{}, {Value: value}}},
	} {
		if size := Size(paxos.Message{Body: body}); size < 1e6 || size > 1.01e6 {
			t.Errorf("%s: %d", body.Kind(), size)
		}
	}
}

func TestResetsLoseMessagesButNeverDamageOrRepeatThem(t *testing.T) {
	t.Parallel()
	r, sender := newReceiver(t, Config{}), newSender(t, Config{})
	network := proctest.NewRelay(t, r.address)
	seen, next := map[paxos.Slot]bool{}, paxos.Slot(0)
	numbered := func(slot paxos.Slot) paxos.Message { return accept(slot, 1+int(slot%7)*15_000) }
	for range 8 {
		first, through := next, false
		eventually(t, "the link is back", func() bool {
			for range 5 {
				sender.Send(network.Address, numbered(next))
				next++
			}
			for len(r.inbox) > 0 {
				m := <-r.inbox
				if seen[m.First] || !bytes.Equal(mustEncode(t, m), mustEncode(t, numbered(m.First))) {
					t.Fatalf("message %d is damaged or repeated", m.First)
				}
				seen[m.First], through = true, through || m.First >= first
			}
			return through
		})
		network.Reset()
	}
	if dials := network.Dials(); dials < 7 {
		t.Errorf("only %d connections were made", dials)
	}
}

func TestSilentlyDeadLinkIsGivenUpAtBothEnds(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, Config{}, func(r *receiver) { r.timeouts.silence = time.Second })
	sender, network := newSender(t, Config{}), proctest.NewRelay(t, r.address)
	sender.timeouts.reply.most = time.Second
	awaitLink(t, sender, network.Address, r, 1)
	network.Freeze()
	awaitLink(t, sender, network.Address, r, 2)
	eventually(t, "the receiver drops the dead stream", func() bool { return len(r.streams) == 1 })
}

func TestQuietLinkOutlivesTheServersTimeouts(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, Config{}, func(r *receiver) {
		r.server.Config.ReadTimeout, r.server.Config.WriteTimeout = 2*keepAliveInterval, 2*keepAliveInterval
	})
	sender, network := newSender(t, Config{}), proctest.NewRelay(t, r.address)
	awaitLink(t, sender, network.Address, r, 1)
	time.Sleep(5 * keepAliveInterval)
	awaitLink(t, sender, network.Address, r, 2)
	if dials := network.Dials(); dials != 1 {
		t.Errorf("it took %d connections", dials)
	}
}

func TestUnusedLinkIsClosedAndComesBackWhenNeeded(t *testing.T) {
	t.Parallel()
	r, sender := newReceiver(t, Config{}), newSender(t, Config{})
	sender.timeouts.idle = 100 * time.Millisecond
	awaitLink(t, sender, r.address, r, 1)
	eventually(t, "the stream ends", func() bool { return len(r.streams) == 0 })
	awaitLink(t, sender, r.address, r, 2)
}

func TestCloseEndsStreamsAndNothingIsDeliveredAfterIt(t *testing.T) {
	t.Parallel()
	r, sender := newReceiver(t, Config{}), newSender(t, Config{})
	awaitLink(t, sender, r.address, r, 1)
	r.Close()
	before := len(r.inbox)
	for range 50 {
		sender.Send(r.address, accept(2, 1))
		time.Sleep(time.Millisecond)
	}
	if len(r.inbox) != before || len(r.streams) != 0 {
		t.Errorf("%d messages came late, and %d streams are open", len(r.inbox)-before, len(r.streams))
	}
	sender.Close()
	sender.Send(r.address, accept(3, 1))
	if len(sender.outboxes) != 0 {
		t.Error("a closed transport opened a link")
	}
}

func overTLS(r *receiver) {
	r.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	r.server.StartTLS()
}

func TestTLSCarriesMessagesAndShowsTheDialledHostToTheVerifier(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, Config{}, overTLS)
	roots := x509.NewCertPool()
	roots.AddCert(r.server.Certificate())
	sender := newSender(t, Config{TLS: &tls.Config{RootCAs: roots, VerifyConnection: func(state tls.ConnectionState) error {
		if state.ServerName != "127.0.0.1" {
			return errors.New("wrong name")
		}
		return nil
	}}})
	awaitLink(t, sender, r.address, r, 1)
}

func TestWrongSettingsDeliverNothingAndAreExplainedOnce(t *testing.T) {
	untrusting := &tls.Config{RootCAs: x509.NewCertPool()}
	asNewer := func(r *receiver) {
		r.server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			req.Header.Set(versionHeader, "4")
			r.Handler().ServeHTTP(w, req)
		})
	}
	asRelease1 := func(r *receiver) {
		r.cfg.Format = func() uint64 { return 2 }
		r.server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			req.Header.Del(newestHeader)
			r.Handler().ServeHTTP(w, req)
		})
	}
	plainly := func(*receiver) {}
	for name, c := range map[string]struct {
		sender Config
		server func(*receiver)
		want   string
	}{
		"wrong secret":       {Config{Secrets: secrets("wrong")}, plainly, "same --secret-file"},
		"no secret":          {Config{}, plainly, "same --secret-file"},
		"newer format":       {Config{Secrets: secrets("s")}, asNewer, "format 4 is newer than this node's, which is 3"},
		"older paxosd":       {Config{Secrets: secrets("s")}, asRelease1, "the cluster uses format 2, and the paxosd that dials supports up to 1"},
		"unknown authority":  {Config{Secrets: secrets("s"), TLS: untrusting}, overTLS, "unknown authority"},
		"TLS to a plain one": {Config{Secrets: secrets("s"), TLS: untrusting}, plainly, "uses TLS and the peer does not"},
		"plain to a TLS one": {Config{Secrets: secrets("s")}, overTLS, "HTTP request to an HTTPS server"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var book logbook
			c.sender.Logger = book.logger()
			r := newReceiver(t, Config{Secrets: secrets("s")}, c.server)
			sender, network := newSender(t, c.sender), proctest.NewRelay(t, r.address)
			eventually(t, "it has tried a few times", func() bool {
				sender.Send(network.Address, accept(1, 1))
				return network.Dials() >= 4
			})
			if book.count("\n") != 1 || book.count(c.want) != 1 || len(r.inbox) != 0 {
				sender.Close()
				t.Errorf("%d delivered, and the log is:\n%s", len(r.inbox), &book.text)
			}
		})
	}
}

func TestSecretDoesNotFollowARedirect(t *testing.T) {
	t.Parallel()
	var followed atomic.Bool
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { followed.Store(true) }))
	defer other.Close()
	server := httptest.NewServer(http.RedirectHandler(other.URL, http.StatusTemporaryRedirect))
	defer server.Close()
	_, err := newSender(t, Config{Secrets: secrets("s")}).FetchSnapshot(t.Context(), server.Listener.Addr().String(), nil)
	if err == nil || followed.Load() {
		t.Errorf("error %v, followed %v", err, followed.Load())
	}
}

func TestRequestsThatAreNotAPeersAreRefused(t *testing.T) {
	r := newReceiver(t, Config{Secrets: secrets("s")})
	for _, c := range []struct {
		method, path, header, value string
		want                        int
	}{
		{"POST", messagesPath, "Authorization", "", 401},
		{"POST", snapshotPath, "Authorization", "Bearer ss", 401},
		{"POST", snapshotPath, "Authorization", "Basic s", 401},
		{"POST", messagesPath, "Origin", "http://example.test", 403},
		{"POST", messagesPath, versionHeader, "", 400},
		{"POST", snapshotPath, versionHeader, "4", 400},
		{"GET", snapshotPath, "Accept", "*/*", 405},
		{"POST", "/peer/other", "Accept", "*/*", 404},
	} {
		req := httptest.NewRequest(c.method, c.path, strings.NewReader(fetchLine))
		req.Header.Set("Authorization", "Bearer s")
		req.Header.Set(versionHeader, "1")
		req.Header.Set(c.header, c.value)
		reply := httptest.NewRecorder()
		r.Handler().ServeHTTP(reply, req)
		if reply.Code != c.want || !strings.Contains(reply.Body.String(), `"outcome":"rejected"`) || len(r.inbox) != 0 {
			t.Errorf("%+v: %d %s", c, reply.Code, reply.Body)
		}
	}
}
