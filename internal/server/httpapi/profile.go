package httpapi

import (
	"net/http"
	"net/http/pprof"
	"slices"

	"paxosd/internal/server/input"
)

var profiles = []string{"profile", "trace", "heap", "allocs", "goroutine", "threadcreate"}

// Go runs only one of each of these at a time.
var recorders = map[string]http.HandlerFunc{"profile": pprof.Profile, "trace": pprof.Trace}

// profile serves one of Go's profiles.
func (c *call) profile() error {
	if !slices.Contains(profiles, c.name) {
		return notFound.errorf("there is no profile %s; there are %s", input.Quote(c.name), input.InWords(profiles))
	}
	if c.query.given&paramSeconds != 0 && c.query.given&paramDebug != 0 {
		return badRequest.errorf("give seconds or debug, not both")
	}
	handler := pprof.Handler(c.name)
	if record, ok := recorders[c.name]; ok {
		if !c.api.profiles.tryTake(1, 1) {
			return busy.errorf("this node is already recording a profile; try again when that has ended")
		}
		defer c.api.profiles.release(1)
		handler = record
	} else {
		if !c.api.dumps.tryTake(1, c.api.limits.dumps) {
			return busy.errorf("this node already sends %d profiles; try again when one has ended", c.api.limits.dumps)
		}
		defer c.api.dumps.release(1)
	}
	c.started = true
	handler.ServeHTTP(c.w, c.r)
	return nil
}
