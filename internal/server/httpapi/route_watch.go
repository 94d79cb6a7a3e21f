package httpapi

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/server/input"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// After it has sent events, a watcher sleeps for restPerWatcher times the number of other watchers that are sending
// or sleeping. So however many watchers follow a busy list, the node has time left for appends.
const restPerWatcher = 40 * time.Microsecond

var (
	typeEvents  = []string{"text/event-stream"}
	noBuffering = []string{"no"}
)

// asEvent formats an entry as a server-sent event. It relies on a stored value having no line break.
func asEvent(out []byte, index uint64, value []byte) []byte {
	out = strconv.AppendUint(append(out, "id: "...), index, 10)
	return append(append(append(out, "\ndata: "...), value...), "\n\n"...)
}

func (c *call) isWatch() bool { return strings.HasSuffix(c.r.Pattern, "/watch") }

// isEventSource reports whether the client may be a browser's EventSource. An EventSource gives up for good at any
// status but 200. If the stream breaks, it reconnects with the last id that it was sent.
func (c *call) isEventSource() bool {
	return header(c.r, "Accept") == typeEvents[0] && c.isWatch()
}

// tellStart sends an EventSource the id to reconnect with if the stream breaks before its first entry.
//
// Firefox forgets an id that comes without data. So its EventSource also gets an empty event, of a type that
// onmessage does not receive. Any other reader might mistake that event for an entry, and must not get it.
// The test of Cache-Control excludes a script in Firefox that uses fetch, which by default does not send it.
func (c *call) tellStart(next uint64) {
	c.text("id: " + strconv.FormatInt(int64(next)-1, 10) + "\n")
	if strings.Contains(header(c.r, "User-Agent"), "Gecko/") && header(c.r, "Cache-Control") == "no-cache" {
		c.text("event: start\ndata\n")
	}
	c.text("\n")
}

// sendRetry answers an EventSource in place of a 503, at which it would give up. The reply is a 200 that tells it to
// reconnect in a second.
func (c *call) sendRetry(p *problem) {
	c.contentType, c.out = typeEvents, c.out[:0]
	c.text("retry: 1000\n")
	c.comment(p)
	c.finish(http.StatusOK)
}

// comment adds a comment line to the stream, which tells a person why the stream ends.
func (c *call) comment(p *problem) {
	c.text(": " + p.code + ": " + strings.Join(strings.Fields(p.message), " ") + "\n\n")
}

// resume makes Last-Event-ID override from, tail and since. A browser that reconnects sends that header together
// with its original query.
func (c *call) resume() error {
	id := header(c.r, "Last-Event-Id")
	if id == "" {
		return nil
	}
	q := &c.query
	q.given, q.from = q.given&^(paramSince|paramTail)|paramFrom, 0
	if last, ok := input.ParseNumber(id); ok {
		q.from = last + 1
	} else if id != "-1" {
		return badRequest.errorf("Last-Event-ID must be the index of the last entry received, such as 41, not %s", input.Quote(id))
	}
	return nil
}

// watchStart gives the index at which the watch starts. known is false while since lies in the future and no entry
// has reached it, because the start then depends on entries that are yet to come.
func (c *call) watchStart(read func(func(rsm.View) error) error) (next uint64, known bool, err error) {
	future := !c.query.relative && c.query.since.After(c.api.node.Time())
	err = read(func(view rsm.View) (err error) {
		c.api.beginRead()
		defer c.api.endRead()
		var length uint64
		next, _, length, err = c.locate(view)
		known = next < length || !future
		return err
	})
	return next, known, err
}

func (c *call) watch() error {
	a := c.api
	if err := cmp.Or(c.resume(), a.node.Status().Waiting); err != nil {
		return err
	}
	if err := c.fixSince(); err != nil {
		return err
	}
	sub, err := c.subscribe()
	if err != nil {
		return err
	}
	w, end := &watch{subscription: sub}, func() {}
	if err = w.begin(); err == nil {
		w.call, end, err = c.detach()
	}
	if err != nil {
		w.close()
		return err
	}
	go func() {
		defer w.close()
		defer end()
		w.follow()
	}()
	return nil
}

// A watch is a subscription that sends events.
type watch struct {
	*subscription
	next  uint64
	known bool // see watchStart
}

// begin sends the header.
func (w *watch) begin() (err error) {
	c := w.call
	read := c.api.node.ReadLocal
	if c.query.given&(paramSince|paramTail) != 0 {
		read = c.read // on a node that lags, tail and since would start too early
	}
	w.next, w.known, err = c.watchStart(read)
	if err != nil {
		return err
	}
	header := c.w.Header()
	c.contentType, header["X-Accel-Buffering"] = typeEvents, noBuffering
	if c.r.Method != http.MethodHead {
		header.Set("Connection", "close")
	}
	if w.known && c.isEventSource() {
		c.tellStart(w.next)
	}
	return c.push()
}

// follow sends events and heartbeats until the watch has to end, and then a comment with the reason.
func (w *watch) follow() {
	c := w.call
	var err error
	for woken := listChanged; err == nil; {
		if woken == listChanged && !w.known {
			w.next, w.known, err = c.watchStart(c.api.node.ReadLocal)
		}
		if woken == stillAlive {
			c.text(": alive\n\n")
		} else if err == nil && w.known {
			w.next, err = c.sendEvents(w.next)
		}
		if err == nil {
			err = c.push()
		}
		if err == nil {
			woken, err = w.await(nil)
		}
	}
	c.releaseChunk() // drop what is unsent; the client has had only whole events, and will resume
	c.comment(asProblem(err))
	_ = c.push()
}

// push sends what c.out holds, or at least the header, and flushes the connection.
func (c *call) push() error {
	if c.started && len(c.out) == 0 {
		return nil
	}
	err := c.flush()
	if err == nil {
		err = http.NewResponseController(c.w).Flush()
	}
	c.out = nil // most watchers are idle most of the time, and need no buffer
	return err
}

// sendEvents sends the entries from next to the list's present end, and gives
// the index after them.
func (c *call) sendEvents(next uint64) (uint64, error) {
	a := c.api
	others := a.awake.Add(1) - 1
	defer a.awake.Add(-1)
	var length uint64
	err := a.readLocal(func(view rsm.View) (err error) {
		length = list.Length(view, c.name)
		next, err = c.fill(view, c.name, next, length, asEvent)
		return err
	})
	for err == nil && next < length && a.closed.Err() == nil {
		if len(c.out) > 0 {
			err = c.flush()
		} else {
			next, err = c.nextChunk(c.name, next, length, asEvent)
		}
	}
	if err != nil || len(c.out) == 0 {
		return next, err
	}
	if err = c.push(); err == nil {
		time.Sleep(time.Duration(others) * restPerWatcher)
	}
	return next, err
}

// detach hijacks the connection of a reply that has begun, and gives a new call that continues the reply after the
// handler has returned. A watch is mostly idle, and the buffers and stack that net/http keeps for a request would be
// most of its memory. end completes the reply, and closes the connection.
func (c *call) detach() (rest *call, end func(), err error) {
	conn, _, err := http.NewResponseController(c.w).Hijack()
	if err != nil {
		return nil, nil, err
	}
	release := connlimit.Releaser(c.r.Context())
	ctx, hungUp := context.WithCancel(context.Background())
	go func() {
		_ = conn.SetReadDeadline(time.Time{})
		_, _ = conn.Read(make([]byte, 2)) // a watcher sends nothing more, so this returns when it hangs up
		hungUp()
	}()
	r := &http.Request{Method: c.r.Method, Header: http.Header{"Authorization": c.r.Header["Authorization"]}}
	w := rawReply{conn, c.r.ProtoAtLeast(1, 1)}
	return &call{api: c.api, w: w, r: r.WithContext(ctx), query: c.query, name: c.name, started: true}, func() {
		_, _ = w.chunk(nil)
		_ = conn.Close()
		release()
	}, nil
}

// A rawReply is the rest of a body, written straight to its connection.
type rawReply struct {
	net.Conn
	chunked bool
}

func (rawReply) Header() http.Header { return nil }
func (rawReply) WriteHeader(int)     {}
func (rawReply) Flush()              {}

func (w rawReply) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	return w.chunk(p)
}

// chunk writes p as one chunk of HTTP's chunked encoding, or bare for HTTP/1.0. An empty p ends the body.
func (w rawReply) chunk(p []byte) (int, error) {
	var err error
	switch {
	case !w.chunked:
		_, err = w.Conn.Write(p)
	case len(p) < chunkBytes:
		_, err = w.Conn.Write(fmt.Appendf(nil, "%x\r\n%s\r\n", len(p), p))
	default: // do not copy a large p: no quota would count the copy, and a slow client would keep it alive
		parts := net.Buffers{fmt.Appendf(nil, "%x\r\n", len(p)), p, []byte("\r\n")}
		_, err = parts.WriteTo(w.Conn)
	}
	if err != nil {
		_ = w.Close() // a part may have been sent, so nothing may follow
		return 0, err
	}
	return len(p), nil
}
