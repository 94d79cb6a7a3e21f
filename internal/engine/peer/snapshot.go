package peer

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"
)

// maxSnapshots bounds the requests for snapshots that a node serves at once. It is more than
// the node sends at once, to leave room for requests whose connection has broken unnoticed.
const maxSnapshots = 8

// FetchSnapshot streams what the [Config.Snapshot] of the node at address writes
// for query. It may take any time, but fails if it stalls. If the sender
// fails midway, the reader gives an error and never io.EOF. [Cause] puts an error into words.
func (t *Transport) FetchSnapshot(ctx context.Context, address string, query url.Values) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancel(ctx)
	unhook := context.AfterFunc(t.ctx, cancel)
	release := func() { unhook(); cancel() }

	req, err := newRequest(ctx, t.cfg, address, snapshotPath+"?"+query.Encode(), nil)
	var resp *http.Response
	if err == nil {
		// There is no retry here, since the caller may want to ask another peer.
		client := newClient(t.cfg, readTimeout{least: t.timeouts.snapshot, most: t.timeouts.snapshot})
		resp, err = client.HTTPClient.Do(req.Request)
	}
	if err == nil {
		err = checkReply(resp)
	}
	if err != nil {
		release()
		return nil, err
	}
	return &download{resp.Body, release}, nil
}

type download struct {
	io.ReadCloser
	release func()
}

func (d *download) Close() error {
	defer d.release()
	return d.ReadCloser.Close()
}

func (t *Transport) serveSnapshot(w http.ResponseWriter, r *http.Request) {
	out := &upload{w: w, control: http.NewResponseController(w), stall: t.timeouts.snapshot}
	defer out.finish()
	defer context.AfterFunc(t.ctx, out.interrupt)()

	w.Header().Set("Content-Type", "application/octet-stream")
	err := t.cfg.Snapshot(r.URL.Query(), out)
	switch {
	case err == nil:
	case !out.began:
		refuse(w, http.StatusConflict, "no_snapshot", err.Error())
	default:
		t.cfg.Logger.Warn("could not send a snapshot", "to", r.RemoteAddr, "error", err)
		panic(http.ErrAbortHandler) // breaks the connection, so that the peer does not take a part for the whole
	}
}

// An upload is a reply that fails if its reader stalls.
type upload struct {
	w       io.Writer
	control *http.ResponseController
	stall   time.Duration
	began   bool

	mu   sync.Mutex
	over bool // the deadline must not be touched again
}

func (u *upload) Write(p []byte) (int, error) {
	u.began = true
	written := 0
	for written < len(p) {
		u.setDeadline(time.Now().Add(u.stall), false)
		n, err := u.w.Write(p[written:min(written+socketBuffer, len(p))])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, u.control.Flush()
}

func (u *upload) interrupt() { u.setDeadline(pastDeadline, true) }

func (u *upload) finish() { u.setDeadline(time.Now().Add(u.stall), true) }

func (u *upload) setDeadline(deadline time.Time, last bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.over {
		_ = u.control.SetWriteDeadline(deadline)
		u.over = last
	}
}
