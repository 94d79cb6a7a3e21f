package httpapi

import (
	"net/http"
	"net/http/pprof"
	"slices"

	"paxosd/internal/input"
)

var profiles = []string{"profile", "trace", "heap", "allocs", "goroutine", "threadcreate"}

// profile serves one of Go's profiles.
func (c *call) profile() error {
	if !slices.Contains(profiles, c.name) {
		return notFound.errorf("there is no profile %s; there are %s", input.Quote(c.name), inWords(profiles))
	}
	if c.query.given&paramSeconds != 0 && c.query.given&paramDebug != 0 {
		return badRequest.errorf("give seconds or debug, not both")
	}
	handler := pprof.Handler(c.name)
	switch c.name {
	case "profile":
		handler = http.HandlerFunc(pprof.Profile)
	case "trace":
		handler = http.HandlerFunc(pprof.Trace)
	}
	// Go takes only one of each at a time.
	if !c.api.profiles.take(1, 1) {
		return busy.errorf("this node is already taking a profile; try again when that has ended")
	}
	defer c.api.profiles.release(1)
	c.started = true
	handler.ServeHTTP(c.w, c.r)
	return nil
}
