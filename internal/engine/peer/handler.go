package peer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/connlimit"
)

// maxStreams bounds the incoming streams, and so their memory: each buffers up to one line.
const maxStreams = 256

// pastDeadline is a deadline that interrupts a read or a write at once.
var pastDeadline = time.Unix(1, 0)

type errorReply struct {
	Error struct {
		Code    string `json:"code"`
		Message string `json:"message"`
		Outcome string `json:"outcome"`
	} `json:"error"`
}

// Handler serves the routes under /peer/. Its ResponseWriter must support
// deadlines and flushing through an [http.ResponseController].
func (t *Transport) Handler() http.Handler { return http.HandlerFunc(t.serve) }

func (t *Transport) serve(w http.ResponseWriter, r *http.Request) {
	// On a connection that stays open, net/http would read the body before it sent a refusal, and
	// a stream's body never ends.
	w.Header().Set("Connection", "close")
	w.Header().Set(versionHeader, strconv.Itoa(t.cfg.format()))
	if !t.admit(w, r) {
		return
	}
	connlimit.KeepPeer(r.Context())
	if !t.enter() {
		refuse(w, http.StatusServiceUnavailable, "stopped", "this node is stopping")
		return
	}
	defer t.running.Done()
	serve, tokens := t.serveMessages, t.streams
	if r.URL.Path == snapshotPath {
		serve, tokens = t.serveSnapshot, t.snapshots
	}
	select {
	case tokens <- struct{}{}:
		defer func() { <-tokens }()
		serve(w, r)
	default:
		w.Header().Set("Retry-After", "1")
		refuse(w, http.StatusServiceUnavailable, "busy", fmt.Sprintf("this node already serves %d such requests", cap(tokens)))
	}
}

// admit reports whether r is a well-formed request from a peer, and refuses it if not. Both routes
// take only POST, because a browser names the origin of every POST, which lets admit refuse web pages.
func (t *Transport) admit(w http.ResponseWriter, r *http.Request) bool {
	theirs, err := strconv.Atoi(r.Header.Get(versionHeader))
	newest, _ := strconv.Atoi(r.Header.Get(newestHeader))
	newest = max(newest, theirs)
	logAndRefuse := func(status int, code, message string) {
		if t.refusals.First(r.RemoteAddr + code) {
			t.cfg.Logger.Warn("refused a peer", "from", r.RemoteAddr, "error", message)
		}
		refuse(w, status, code, message)
	}
	switch {
	case !strings.HasPrefix(r.URL.Path, "/peer/"): // only an embedded node sends such a request here
		refuse(w, http.StatusNotFound, "not_found", "this is an embedded node, whose port is only for its peers; "+
			"its program must call Node.Status, Node.Backup and so on, as docs/embedding.md shows")
	case !t.cfg.accepts(r):
		w.Header().Set("WWW-Authenticate", "Bearer")
		logAndRefuse(http.StatusUnauthorized, "unauthorized", wrongSecret(r))
	case r.Header.Get("Origin") != "" || r.Header.Get("Sec-Fetch-Site") != "":
		logAndRefuse(http.StatusForbidden, "forbidden", "peer routes are not for web pages")
	case r.URL.Path != messagesPath && r.URL.Path != snapshotPath:
		logAndRefuse(http.StatusNotFound, "not_found", "the peer routes are "+messagesPath+" and "+snapshotPath)
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		logAndRefuse(http.StatusMethodNotAllowed, "method_not_allowed", "peer routes take POST")
	case err != nil || theirs < 1:
		logAndRefuse(http.StatusBadRequest, "bad_request", "peer routes need a format version in the header "+versionHeader)
	case theirs > cluster.NewestFormat:
		logAndRefuse(http.StatusBadRequest, "unsupported_version",
			fmt.Sprintf("peer message format %d is newer than this node's, which is %d; upgrade this node", theirs, cluster.NewestFormat))
	case newest < t.cfg.format():
		logAndRefuse(http.StatusBadRequest, "unsupported_version",
			fmt.Sprintf("the cluster uses format %d, and the paxosd that dials supports up to %d; upgrade it", t.cfg.format(), newest))
	default:
		return true
	}
	return false
}

func refuse(w http.ResponseWriter, status int, code, message string) {
	var reply errorReply
	reply.Error.Code, reply.Error.Message, reply.Error.Outcome = code, message, "rejected"
	// net/http reads what is left of the body before it hangs up, so bound that wait.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply)
}

// serveMessages delivers the lines of a peer's stream, and answers with keep-alives, until either direction ends.
func (t *Transport) serveMessages(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	if err := errors.Join(control.EnableFullDuplex(), control.SetReadDeadline(time.Time{})); err != nil {
		refuse(w, http.StatusInternalServerError, "internal", "this server cannot stream: "+err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/jsonl")
	if !t.sendKeepAlive(w, r, control) {
		return
	}
	body := &watchedReader{r: r.Body}
	done := make(chan struct{})
	var keepingAlive sync.WaitGroup
	keepingAlive.Go(func() {
		t.keepAlive(w, r, control, body, done)
		_ = control.SetReadDeadline(pastDeadline)
	})
	err := receive(body, t.cfg.Deliver)
	close(done)
	keepingAlive.Wait()
	if err != nil && t.drops.First(r.RemoteAddr) {
		t.cfg.Logger.Warn("dropped a peer's stream", "from", r.RemoteAddr, "error", err)
	}
}

// keepAlive sends keep-alives until the stream should end.
func (t *Transport) keepAlive(w io.Writer, r *http.Request, control *http.ResponseController, body *watchedReader, done <-chan struct{}) {
	ticker := time.NewTicker(keepAliveInterval)
	defer ticker.Stop()
	checked := time.Now()
	// Silence is counted in ticks and not by the clock, so that a pause of this process is not
	// taken for silence of the peer.
	for silence := time.Duration(0); silence < t.timeouts.silence; silence += keepAliveInterval {
		select {
		case <-ticker.C:
		case <-done:
			return
		case <-t.ctx.Done():
			return
		}
		if time.Since(checked) >= time.Second {
			checked = time.Now()
			if !t.cfg.accepts(r) {
				return // the peer's secret has been withdrawn
			}
		}
		if !t.sendKeepAlive(w, r, control) {
			return
		}
		if body.moved.Swap(false) {
			silence = 0
		}
	}
}

func (t *Transport) sendKeepAlive(w io.Writer, r *http.Request, control *http.ResponseController) bool {
	_ = control.SetWriteDeadline(time.Now().Add(t.timeouts.silence))
	cause, _ := t.causes(r.Header.Get(addressHeader))
	_, err := io.WriteString(w, asLine(cause)+"\n")
	return err == nil && control.Flush() == nil
}

// A watchedReader sets moved after each read, which shows keepAlive that the peer is still sending.
type watchedReader struct {
	r     io.Reader
	moved atomic.Bool
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	w.moved.Store(true)
	return n, err
}
