package ui

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/verify/stage"
)

// Anyone who can reach a node may ask for a replay. Package stage bounds each replay, and these constants bound all
// replays together.
const (
	maxReplays = 8               // requests whose script or reply is held at once
	replayWait = 3 * time.Second // how long a request waits to be one of those
	replayTime = 5 * time.Second // to send the script, and again to take the reply

	// After a replay, the next one waits restFactor times as long as the first took. So replays use only a small
	// part of one core.
	restFactor = 4
	maxRest    = 500 * time.Millisecond // a replay that took long enough to need more was stalled, not working
)

// A replayer runs scripts for the page at /ui/step. It keeps nothing between requests, and never touches the node.
type replayer struct {
	places  chan struct{} // an element for each request that is being served
	running sync.Mutex    // held for a replay, and for the rest before it
	rested  time.Time     // when the next replay may start
}

func mountStep(r chi.Router) {
	serveFile(r, "/ui/step", ".html", stepPage)
	redirect(r, "/ui/step/", "../step")
	cases, _ := json.Marshal(stage.Cases()) // strings always encode
	serveFile(r, "/ui/step/cases", ".json", cases)
	r.Method(http.MethodPost, "/ui/step", &replayer{places: make(chan struct{}, maxReplays)})
}

// A replay is all the steps of a script, and the state after some of them. After a mistake, it has the steps before that line.
type replay struct {
	Steps []stage.Step `json:"steps,omitempty"`
	At    int          `json:"at"`
	View  stage.View   `json:"view"`
	Error *problem     `json:"error,omitempty"`
}

// ServeHTTP takes a script as the body. The parameter at says after how many steps the state is wanted, if not after all.
func (p *replayer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	waiting, cancel := context.WithTimeout(r.Context(), replayWait)
	defer cancel()
	select {
	case p.places <- struct{}{}:
		defer func() { <-p.places }()
	case <-waiting.Done():
		w.Header().Set("Retry-After", "1")
		refuse(w, http.StatusServiceUnavailable, problem{"busy", "the node is replaying too many scripts; try again", "rejected"})
		return
	}

	conn := http.NewResponseController(w)
	_ = conn.SetReadDeadline(time.Now().Add(replayTime)) // failing that, the server's own deadlines hold
	script, err := io.ReadAll(io.LimitReader(r.Body, stage.MaxScriptBytes+1))
	if err != nil {
		refuse(w, http.StatusBadRequest, problem{"bad_request", fmt.Sprintf("the script did not arrive whole within %v", replayTime), "rejected"})
		return
	}
	if len(script) > stage.MaxScriptBytes {
		refuse(w, http.StatusRequestEntityTooLarge, problem{"too_large", stage.ErrTooLarge.Error(), "rejected"})
		return
	}
	at := math.MaxInt
	if query := r.URL.Query(); query.Has("at") {
		at, err = strconv.Atoi(query.Get("at"))
		if err != nil || at < 0 {
			refuse(w, http.StatusBadRequest, problem{"bad_request", "at must be a number of steps, 0 or more", "rejected"})
			return
		}
	}

	var status int
	var body []byte
	p.inTurn(func() { status, body = runScript(string(script), at) })
	_ = conn.SetWriteDeadline(time.Now().Add(replayTime))
	startJSON(w, status)
	_, _ = w.Write(body) // it fails only if the browser has gone
}

// inTurn does one piece of work at a time, with a rest after each.
func (p *replayer) inTurn(work func()) {
	p.running.Lock()
	defer p.running.Unlock()
	time.Sleep(time.Until(p.rested))
	start := time.Now()
	work()
	p.rested = time.Now().Add(min(restFactor*time.Since(start), maxRest))
}

// runScript gives a [replay] as JSON. Encoding is part of the work to be bounded, since a reply can reach a megabyte.
func runScript(script string, at int) (status int, body []byte) {
	s, err := stage.Replay(script)
	status = http.StatusOK
	result := replay{Steps: s.Steps(), At: min(at, len(s.Steps()))}
	if err != nil {
		status, result.Error = http.StatusBadRequest, &problem{"bad_request", err.Error(), "rejected"}
	}
	if result.At < len(result.Steps) {
		s = s.After(result.At)
	}
	result.View = s.View()
	body, _ = json.Marshal(result) // strings and numbers always encode
	return status, body
}
