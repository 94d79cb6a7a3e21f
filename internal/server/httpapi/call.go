package httpapi

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
	"paxosd/node"
)

const defaultList = "default"

// A call is one request and the reply that is being built for it. Calls are pooled, so that their buffers are
// reused.
type call struct {
	api *API
	w   http.ResponseWriter
	r   *http.Request

	grant access.Grant
	query query
	name  string // of the list, lock or member
	key   string // the idempotency key, or ""

	values    [][]byte // of an append
	bodyRead  bool
	mustDrain bool  // the reply was sent while a long body was still unread
	bodyBytes int64 // taken from api.bodyBytes
	heldBytes int64 // taken from api.heldBytes
	applied   bool  // a write took effect, so no failure from here on is a rejection

	out         []byte   // the part of the reply that has not been sent yet
	contentType []string // if not JSON
	started     bool     // the status has been sent
	chunks      int      // how many chunks have been sent
	large       bool     // the call holds a place in api.largeValues
	unheard     bool     // the last chunk could not be sent
	asksAgain   bool     // the client would rather retry than get a list that lacks its last entries; see endEarly
	unreadable  error    // once set, the reply to a write gets no more entries, for this reason
}

var calls = sync.Pool{New: func() any { return new(call) }}

func (a *API) handler(route route) http.HandlerFunc {
	observe := a.metrics.observer(route.metric)
	return func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		c := calls.Get().(*call)
		c.api, c.w, c.r = a, w, r
		defer c.release()
		if err := c.run(&route); err != nil {
			c.fail(err)
		} else if !c.started || len(c.out) > 0 {
			c.finish(http.StatusOK)
		}
		observe(time.Since(start).Seconds())
		c.drain()
	}
}

func (c *call) release() {
	c.releaseBody()
	c.releaseChunk()
	c.releaseHeld()
	*c = call{values: c.values, out: c.out}
	calls.Put(c)
}

// run makes the checks that all routes share, and then serves the call.
func (c *call) run(route *route) (err error) {
	if err := c.admit(route.rule); err != nil {
		return err
	}
	if route.rule != public {
		c.nameLeader()
	}
	c.query, err = parseQuery(c.r.URL.RawQuery, route.params)
	if err != nil {
		return err
	}
	c.name, err = pathName(c.r, route.pattern)
	if err != nil {
		return err
	}
	if route.rule.scope == oneName {
		if err := c.allow(route.rule.rights, c.name); err != nil {
			return err
		}
	}
	if route.rule != public {
		if err := c.checkCluster(); err != nil {
			return err
		}
	}
	if route.method != http.MethodPost && route.method != http.MethodPut && c.r.ContentLength != 0 {
		return badRequest.errorf("%s %s takes no body", route.method, route.pattern)
	}
	if route.method != http.MethodGet {
		c.key, err = idempotencyKey(c.r)
		if err != nil {
			return err
		}
	}
	if c.query.redirect && !c.query.local {
		redirected := c.redirect()
		if redirected {
			return nil
		}
	}
	// Only requests that wait for the cluster count against this quota, so that /status and its like keep working
	// under a flood. A long poll counts against the quota of watchers instead.
	if route.params&paramTimeout != 0 && c.query.wait == 0 {
		if !c.api.requests.tryTake(1, c.api.limits.requests) {
			return busy.errorf("this node already serves %d requests; try again, or try another node", c.api.limits.requests)
		}
		defer c.api.requests.release(1)
	}
	return route.serve(c)
}

// pathName gives the one parameter of a route's path, or else the default list.
func pathName(r *http.Request, pattern string) (string, error) {
	if strings.IndexByte(pattern, '{') < 0 {
		return defaultList, nil
	}
	values := chi.RouteContext(r.Context()).URLParams.Values
	name := values[len(values)-1]
	// chi matches on the escaped path only if RawPath is set, which happens when the path has an escape such as %2F.
	// Only then is the name still escaped.
	if r.URL.RawPath != "" {
		var err error
		name, err = url.PathUnescape(name)
		if err != nil {
			return "", badRequest.errorf("the name in the path: %v", err)
		}
	}
	return name, asBadRequest(input.CheckName("the name in the path", name))
}

func idempotencyKey(r *http.Request) (string, error) {
	switch keys := r.Header["Idempotency-Key"]; len(keys) {
	case 0:
		return "", nil
	case 1:
		return keys[0], asBadRequest(input.CheckText("the Idempotency-Key header", keys[0]))
	}
	return "", badRequest.errorf("the Idempotency-Key header is repeated; send one")
}

// nameLeader adds the headers from which a client learns which of its endpoints is the leader. They hold names,
// since the addresses that peers use may mean nothing to a client.
func (c *call) nameLeader() {
	header := c.w.Header()
	header["Paxosd-Node"] = c.api.name
	if c.api.mode == node.Leader {
		if leader := c.api.node.Leader(); leader != "" {
			header["Paxosd-Leader"] = []string{leader}
		}
	}
}

// redirect answers with a redirect to the leader, if another node leads, and reports whether it did. The new URL
// lacks the redirect parameter, so two nodes that disagree on the leader cannot make a loop.
func (c *call) redirect() bool {
	status := c.api.node.Status()
	if status.Mode != node.Leader || status.Leader == status.Name || status.LeaderAddress == "" {
		return false
	}
	target := url.URL{Scheme: "http", Host: status.LeaderAddress, Path: c.r.URL.Path, RawPath: c.r.URL.RawPath}
	if c.api.cfg.TLS {
		target.Scheme = "https"
	}
	query := c.r.URL.Query()
	query.Del("redirect")
	target.RawQuery = query.Encode()
	c.w.Header().Set("Location", target.String())
	_ = c.encode(map[string]string{"leader": status.Leader, "location": target.String()})
	c.finish(http.StatusTemporaryRedirect)
	return true
}

// statusCache keeps the facts from the node's status that stay true once they are known, so that a request need not
// call Status for them.
type statusCache struct {
	cluster atomic.Pointer[[]string] // as a header's value
	format  atomic.Int64             // the cluster's format is at least this
}

// checkCluster puts the cluster's ID in the reply, and refuses a request that names another cluster. A restored
// cluster has a new ID, because an index that a reader has saved may hold another entry there.
func (c *call) checkCluster() error {
	own := c.api.cached.cluster.Load()
	if own == nil {
		if id := c.api.node.Status().Cluster; id != "" {
			own = &[]string{id}
			c.api.cached.cluster.Store(own)
		}
	}
	if own != nil {
		c.w.Header()["Paxosd-Cluster"] = *own
	}
	meant := c.r.Header["Paxosd-Cluster"]
	if c.query.cluster != "" {
		meant = append([]string{c.query.cluster}, meant...)
	}
	for _, id := range meant {
		switch {
		case own == nil:
			return cmp.Or(c.api.node.Status().Waiting, node.ErrNotReady)
		case id != (*own)[0]:
			return otherCluster.errorf("this is cluster %s, not %s; if it was restored from a backup, its indexes may hold other entries",
				(*own)[0], input.Quote(id))
		}
	}
	return nil
}
