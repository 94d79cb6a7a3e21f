package client

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// A list's or lock's name is sent as one segment of the path, with its slashes escaped. Some proxies decode those
// slashes, merge doubled ones, and resolve "." and "..". Most names then match no route, which does no harm. But
// "tenant/../users" would reach another list, and "a/watch" another route. This file keeps such a request from being
// sent.

// readRoutes are the last segments of the GET routes of the form /lists/{name}/SEGMENT. Only GET matters, because no
// other method is served both at /lists/{name} and beneath it.
var readRoutes = []string{"watch", "retention", "feed"}

// segments gives the segments of the path, still escaped.
func (r request) segments() []string {
	path, _, _ := strings.Cut(r.path, "?")
	return strings.Split(path[1:], "/")
}

func isDots(segment string) bool { return segment == "." || segment == ".." }

// checkDots refuses the names "." and "..", which no escaping protects from a proxy. A node would refuse them too.
func (r request) checkDots() error {
	if !strings.Contains(r.path, "/.") {
		return nil
	}
	segments := r.segments()
	if i := slices.IndexFunc(segments, isDots); i >= 0 {
		return fmt.Errorf("a name cannot be %q, which a proxy would drop from the URL", segments[i])
	}
	return nil
}

// fragileName gives the name in the path, if a proxy that decodes slashes could turn it into another name or route.
func (r request) fragileName() (name string, fragile bool) {
	if !strings.Contains(r.path, "%") {
		return "", false
	}
	for _, segment := range r.segments() {
		name, _ = url.PathUnescape(segment)
		parts := strings.Split(strings.ReplaceAll(name, `\`, "/"), "/") // some proxies take a backslash for a slash
		if len(parts) > 1 && (slices.Contains(parts, "") || slices.ContainsFunc(parts, isDots) || slices.Contains(readRoutes, parts[len(parts)-1])) {
			return name, true
		}
	}
	return "", false
}

// probe checks, before an attempt with a fragile name, that the name would reach the node unchanged. It sends a GET
// to the append route, with three more segments added to the name. If the name arrives as one segment, nodes of
// every release answer 405, for the wrong method. If a proxy has split the name, no route matches, and they answer
// 404.
func (k *call) probe(attempt *http.Request) *miss {
	name, fragile := k.fragileName()
	if !fragile {
		return nil
	}
	// The probe is not the call's own request, so it must not count towards the call's outcome.
	connections, rejections := k.connections.Load(), k.rejections
	defer func() {
		k.connections.Store(connections)
		k.rejections = rejections
	}()

	more := "/a/b/c"
	if !strings.Contains(name, "/") {
		more = `\a\b\c`
	}
	req, err := http.NewRequestWithContext(attempt.Context(), http.MethodGet, k.origin.endpoint+listPath(name+more)+"/append", nil)
	if err != nil {
		return &miss{endpoint: k.origin.endpoint, why: failure(codeBadRequest, err), final: true}
	}
	req.Header["Authorization"] = attempt.Header["Authorization"] // a proxy may want it
	resp, err := k.transport.RoundTrip(req)
	if err != nil {
		return k.unreachable(err)
	}
	defer resp.Body.Close()
	switch resp.StatusCode {
	case http.StatusMethodNotAllowed:
		_, _ = io.Copy(io.Discard, io.LimitReader(resp.Body, maxErrorBytes)) // so that the connection is kept
		return nil
	case http.StatusOK, http.StatusBadRequest, http.StatusNotFound:
		why := fmt.Errorf("the name %.80q was not sent, because a proxy would turn it into another; "+
			"have the proxy pass on the path as it is, with %%2F undecoded", name)
		return &miss{endpoint: k.origin.endpoint, why: failure(codeBadRequest, why), kind: codeBadRequest, final: k.triedAll()}
	}
	return k.refused(resp)
}
