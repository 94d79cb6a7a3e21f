// Package httpapi serves a node's lists, locks and operator routes in HTTP and JSON. openapi.yaml, at the top of the
// module, is the contract.
//
// # Adding a route
//
//  1. Add a line to the table in routes.go. It gives the method and path, the rule for a caller's rights (access.go),
//     the query parameters that are allowed (query.go), a label for the metrics, and the handler.
//  2. Write the handler, a method of call, in the route_*.go file of its topic. It returns an error of one of
//     the kinds in errors.go, or else fills in the reply. route_feed.go is a short example, with a write and a
//     read. If the handler needs another method of the node, add that to backend, and to the tests' fake.
//  3. Describe the route in openapi.yaml and docs/api.md. Tests send each route the example body that openapi.yaml
//     gives, and expect 200. They fail if that file lacks a route, a query parameter or an error code.
//  4. Tell the tests who may call the route. In rights_test.go, list it in opens under each right that is enough for
//     it. In access_test.go, list it in secretLines if it needs the right to trim or the cluster secret, and in
//     openPatterns if it needs no credential.
//
// A route that proposes a new kind of command must wait for a new format, since older nodes cannot apply the
// command; see needFormat. The Go client and the command line do not have to follow.
//
// # The path of a request
//
//	server.go, header.go     accept the connection, and bound what its header may cost
//	api.go, routes.go        find the route
//	call.go                  makes the checks that all routes share, with
//	  access.go, origin.go     the caller's rights and web origin, and
//	  query.go                 the query parameters
//	route_*.go               serve the route, with the help of
//	  body.go                  to read the body,
//	  state.go, condition.go   to read or write the replicated state,
//	  subscription.go          to wait for new entries,
//	  reply.go, errors.go      to send the reply, and
//	  entries.go, windows.go   to put a list's entries in the reply
//
// limits.go has the bounds on what clients can make a node hold, and metrics.go counts the requests.
package httpapi

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/logonce"
	"paxosd/internal/server/access"
	"paxosd/node"
	"paxosd/rsm"
)

// Config is what an API needs besides its node. The zero Config lets anyone in.
type Config struct {
	Keys     access.Keyring
	Registry *prometheus.Registry // served on /metrics, with the HTTP, Go and process metrics added
	Logger   *slog.Logger
	Loopback bool // the server listens on loopback only, so a foreign Host is DNS rebinding
	TLS      bool // the cluster speaks HTTPS
	// Origins lists the origins whose pages may use the API, as [access.ParseOrigin] spells them.
	Origins []string

	// Mount adds routes that need no token, and that pages of other origins
	// cannot use.
	Mount func(chi.Router)
}

// backend is the part of a [node.Node] that the API uses. Tests put a fake in its place.
type backend interface {
	Invoke(ctx context.Context, command []byte) ([]byte, error)
	InvokeOnce(ctx context.Context, key string, command []byte) ([]byte, error)
	Read(ctx context.Context, fn func(rsm.View) error) error
	ReadLocal(fn func(rsm.View) error) error
	Watch(key string) (changed <-chan struct{}, stop func())
	Status() node.Status
	Leader() string
	Time() time.Time
	SetMember(ctx context.Context, member node.Member) error
	RemoveMember(ctx context.Context, name string) error
	Backup(ctx context.Context, w io.Writer) error
	PeerHandler() http.Handler
	Done() <-chan struct{}
}

// An API is the [http.Handler] of one node, which must run service.Machine.
type API struct {
	node    backend
	name    []string // of the node, as a header's value
	mode    node.Mode
	cfg     Config
	limits  limits
	router  *chi.Mux
	metrics *metrics
	windows windowCache
	cached  statusCache

	refusals logonce.Limiter

	requests, watchers, backups, exports, profiles, dumps quota
	bodyBytes, heldBytes                                  quota

	awake       atomic.Int64  // watchers that are sending events, or resting after that; see restPerWatcher
	readers     chan struct{} // a semaphore for the views of the store that are in use
	largeValues chan struct{} // a semaphore for the replies that hold a value longer than a chunk

	closed context.Context
	close  context.CancelFunc
}

// New makes the API of n.
func New(n *node.Node, cfg Config) *API { return newAPI(n, cfg, defaultLimits) }

func newAPI(n backend, cfg Config, limits limits) *API {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.Registry == nil {
		cfg.Registry = prometheus.NewRegistry()
	}
	status := n.Status()
	a := &API{
		node: n, name: []string{status.Name}, mode: status.Mode, cfg: cfg, limits: limits, router: chi.NewRouter(),
		readers: make(chan struct{}, limits.readers), largeValues: make(chan struct{}, limits.largeValues),
	}
	a.closed, a.close = context.WithCancel(context.Background())
	a.metrics = newMetrics(cfg.Registry, &a.watchers)
	for _, route := range routes {
		handler := a.handler(route)
		a.router.Method(route.method, route.pattern, handler)
		if route.method == http.MethodGet {
			a.router.Method(http.MethodHead, route.pattern, handler)
		}
	}
	a.router.Handle("/peer/*", n.PeerHandler())
	if cfg.Mount != nil {
		cfg.Mount(a.router.With(a.guardMounted))
	}
	a.router.NotFound(a.noRoute)
	a.router.MethodNotAllowed(a.noRoute)
	return a
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answered := a.handleCORS(w, r)
	if answered {
		return
	}
	if countFields(r.Header) > maxHeaderFields {
		refuseHeader(w, r)
		return
	}
	a.router.ServeHTTP(w, r)
}

// Close ends every watch. A server's Shutdown does not.
func (a *API) Close() { a.close() }

// Watching reports whether any watch has yet to end.
func (a *API) Watching() bool { return a.watchers.used.Load() > 0 }
