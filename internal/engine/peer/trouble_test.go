package peer

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestBothSidesNameAnAddressAtWhichNobodyListens(t *testing.T) {
	t.Parallel()
	const nowhere = "127.0.0.1:1"
	var ours, theirs logbook
	r := newReceiver(t, Config{Logger: theirs.logger()})
	sender := newSender(t, Config{Address: nowhere, Logger: ours.logger()})
	sender.Send(r.address, accept(1, 1))
	r.Send(nowhere, accept(1, 1))
	want := []string{r.address + " cannot reach this node at " + nowhere + ": connection refused"}
	eventually(t, "the sender knows", func() bool { return slices.Equal(sender.Troubles(), want) })
	if got := r.Trouble(nowhere); got != "cannot reach "+nowhere+": connection refused" {
		t.Errorf("the receiver says %q", got)
	}
	Sleep(t.Context(), 3*keepAliveInterval) // for several more dials and keep-alives
	for _, book := range []*logbook{&ours, &theirs} {
		if book.count("\n") != 1 || book.count(nowhere) != 1 || book.count("connection refused") != 1 {
			t.Errorf("a log is:\n%s", &book.text)
		}
	}
}

func TestAFrozenPeerIsSaidToBeSilent(t *testing.T) {
	t.Parallel()
	frozen, sender := listen(t).Addr().String(), newSender(t, Config{})
	sender.timeouts.reply = readTimeout{least: keepAliveInterval / 2, most: keepAliveInterval / 2}
	sender.Send(frozen, accept(1, 1))
	var got string
	eventually(t, "the sender knows", func() bool {
		got = sender.Trouble(frozen)
		return got != ""
	})
	if want := "cannot reach " + frozen + ": it is connected, but silent"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAPeersReportThatKeepsChangingIsLoggedAFewTimesForEachOutage(t *testing.T) {
	var outage strings.Builder
	for port := range 100 {
		fmt.Fprintf(&outage, "cannot look up the name db: read udp 127.0.0.1:%d->127.0.0.53:53: i/o timeout\n", 40000+port)
	}
	var book logbook
	l := newLink(Config{Logger: book.logger()}, "db:7701", new(outbox), readTimeout{})
	_ = l.readKeepAlives(strings.NewReader(outage.String() + "\n" + outage.String()))
	if got := book.count("the peer cannot reach this node"); got != 2*maxTroubles {
		t.Errorf("two outages were logged in %d lines", got)
	}
}

func TestMalformedStreamsFromOneHostAreLoggedOnce(t *testing.T) {
	t.Parallel()
	var book logbook
	r := newReceiver(t, Config{Logger: book.logger()})
	for range 10 {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, r.server.URL+messagesPath, strings.NewReader("not JSON\n"))
		if err != nil {
			t.Fatal(err)
		}
		req.Header.Set(versionHeader, "1")
		resp, err := r.server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, resp.Body)
		_ = resp.Body.Close()
	}
	if got := book.count("dropped a peer's stream"); got != 1 {
		t.Errorf("%d lines were logged", got)
	}
}

func TestACauseFitsInOneLine(t *testing.T) {
	if got := asLine("a\r\nb" + strings.Repeat("é", maxCauseBytes)); got != "a b"+strings.Repeat("é", maxCauseBytes/2-2) {
		t.Errorf("got %q", got)
	}
}

func TestANodeOnLoopbackWithAnAddressForOthersIsWarned(t *testing.T) {
	for _, c := range []struct {
		address, bound string
		warned         bool
	}{
		{"db:7701", "127.0.1.1", true},
		{"192.0.2.1:7701", "127.0.0.1", true},
		{"db:7701", "0.0.0.0", false},
		{"localhost:7701", "127.0.0.1", false},
		{"[::1]:7701", "::1", false},
	} {
		var book logbook
		WarnIfUnreachable(book.logger(), c.address, &net.TCPAddr{IP: net.ParseIP(c.bound), Port: 7701}, "--listen")
		if warned := book.count("set --listen to 0.0.0.0:7701") == 1; warned != c.warned {
			t.Errorf("%s on %s: the log is %q", c.address, c.bound, &book.text)
		}
	}
}
