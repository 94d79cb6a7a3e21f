package peer

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync/atomic"

	"paxosd/internal/reach"
)

const (
	// addressHeader carries the dialler's own address. The peer looks up its link to that address,
	// and reports in its keep-alives what is wrong with that link.
	addressHeader = "Paxosd-Address"

	maxCauseBytes = 512
	maxTroubles   = 4 // in one error, and in the log for one outage of a link
)

// A trouble is what is wrong between this node and one address.
type trouble struct {
	out  cause // why this node cannot send there
	back cause // why the node there cannot send here, as its keep-alives report
}

// A cause is a text that one goroutine sets and others read.
type cause struct{ text atomic.Value }

func (c *cause) set(text string) { c.text.Store(text) }

func (c *cause) get() string {
	text, _ := c.text.Load().(string)
	return text
}

func (t *Transport) causes(address string) (out, back string) {
	t.mu.Lock()
	box := t.outboxes[address]
	t.mu.Unlock()
	if box == nil {
		return "", ""
	}
	return box.trouble.out.get(), box.trouble.back.get()
}

// Trouble says what keeps this node and the one at address from talking, or gives "".
func (t *Transport) Trouble(address string) string {
	switch out, back := t.causes(address); {
	case out != "":
		return "cannot reach " + address + ": " + out
	case back != "":
		return address + " cannot reach this node at " + t.cfg.Address + ": " + back
	}
	return ""
}

// Troubles gives the [Transport.Trouble] of each address in use that has one, up to maxTroubles.
func (t *Transport) Troubles() (troubles []string) {
	t.mu.Lock()
	addresses := make([]string, 0, len(t.outboxes))
	for address := range t.outboxes {
		addresses = append(addresses, address)
	}
	t.mu.Unlock()
	slices.Sort(addresses)
	for _, address := range addresses {
		if text := t.Trouble(address); text != "" && len(troubles) < maxTroubles {
			troubles = append(troubles, text)
		}
	}
	return troubles
}

// Cause is [reach.Cause] for a request to the peer at address, which can also fail by a mismatch.
func Cause(address string, err error) (kind, text string) {
	if wrong, ok := errors.AsType[*mismatch](err); ok {
		return wrong.kind, wrong.text
	}
	host, _, _ := net.SplitHostPort(address)
	return reach.Cause(host, err)
}

// WarnIfUnreachable logs a warning if a node listens on loopback, though its address is meant for other machines.
// That happens on Debian, where a host's own name resolves to 127.0.1.1. setting names the option that the operator
// should change. This is only a warning, since all the nodes may share a machine, or a proxy may lead to this node.
func WarnIfUnreachable(log *slog.Logger, address string, bound net.Addr, setting string) {
	host, _, _ := net.SplitHostPort(address)
	tcp, ok := bound.(*net.TCPAddr)
	if !ok || !tcp.IP.IsLoopback() || host == "localhost" || net.ParseIP(host).IsLoopback() {
		return
	}
	log.Warn(fmt.Sprintf("other machines cannot reach this node at %s, because it listens on %s, which is loopback; "+
		"set %s to 0.0.0.0:%d, or to an IP address of this machine that they can reach", address, tcp, setting, tcp.Port))
}

// asLine makes any text fit in a keep-alive: one line of valid UTF-8, of at most maxCauseBytes.
func asLine(text string) string {
	text = strings.Join(strings.Fields(text), " ")
	return strings.ToValidUTF8(text[:min(len(text), maxCauseBytes)], "")
}

// readKeepAlives reads the peer's keep-alives until the stream ends. It records each error that
// they report. It logs only the first few of one outage, since an error's text can differ at each
// retry: that of a failed lookup has the port from which the query was sent.
func (l *link) readKeepAlives(body io.Reader) error {
	back := &l.box.trouble.back
	defer back.set("")
	lines := bufio.NewScanner(body)
	for lines.Scan() {
		text := asLine(lines.Text())
		back.set(text)
		if text == "" {
			l.peerErrors.Forget()
		} else if l.peerErrors.First(text, 0) {
			l.log.Warn("the peer cannot reach this node; is its address right?", "own_address", l.cfg.Address, "error", text)
		}
	}
	return cmp.Or(lines.Err(), io.EOF)
}
