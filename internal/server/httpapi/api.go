// Package httpapi serves a node's lists, locks and operator routes in HTTP and
// JSON. openapi.yaml, at the top of the module, is the contract.
package httpapi

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/logonce"
	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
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
	// Origins are those whose pages may use the API, as [access.ParseOrigin] spells them.
	Origins []string

	// Mount adds routes that need no token, and that pages of other origins
	// cannot use.
	Mount func(chi.Router)
}

// backend is the part of a [node.Node] that is served.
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

	awake       atomic.Int64  // watchers that send or rest
	readers     chan struct{} // an element for each
	largeValues chan struct{} // an element for each reply that holds one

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

// A route is one method on one path, with all that is checked before it runs.
type route struct {
	method, pattern string
	rule            rule
	params          params
	metric          string // its label in paxosd_request_duration_seconds, if it is timed
	serve           func(*call) error
}

const (
	roundParams  = paramTimeout | paramRedirect
	appendParams = roundParams | paramFrom | paramTail
	listParams   = appendParams | paramLimit | paramConsistency | paramSince | paramWait
	watchParams  = paramFrom | paramTail | paramSince | paramCluster | paramAccessToken
	pageParams   = roundParams | paramPrefix | paramAfter | paramLimit
)

var routes = []route{
	{"POST", "/append", writesName, appendParams, "append", (*call).append},
	{"GET", "/list", readsName, listParams, "list", (*call).list},
	{"GET", "/watch", readsName, watchParams, "", (*call).watch},
	{"POST", "/lists/{name}/append", writesName, appendParams, "append", (*call).append},
	{"GET", "/lists/{name}", readsName, listParams, "list", (*call).list},
	{"GET", "/lists/{name}/watch", readsName, watchParams, "", (*call).watch},
	{"POST", "/txn", transacts, roundParams, "txn", (*call).txn},
	{"GET", "/lists", readsNames, pageParams | paramConsistency | paramSize, "lists", (*call).lists},
	{"GET", "/lists/{name}/retention", readsPolicy, roundParams | paramConsistency, "retention", (*call).retention},
	{"PUT", "/lists/{name}/retention", trimsName, roundParams, "retention", (*call).setRetention},
	{"GET", "/lists/{name}/feed", readsPolicy, roundParams | paramConsistency, "feed", (*call).feed},
	{"PUT", "/lists/{name}/feed", trimsName, roundParams, "feed", (*call).setFeed},
	{"POST", "/lists/{name}/trim", trimsName, roundParams, "trim", (*call).trim},
	{"DELETE", "/lists/{name}", trimsName, roundParams, "trim", (*call).delete},
	{"GET", "/export", readsNames, roundParams | paramPrefix | paramConsistency, "", (*call).export},
	{"POST", "/import", transacts, roundParams, "import", (*call).importParts},

	{"POST", "/locks/{name}/lock", writesName, roundParams, "lock", (*call).lock},
	{"POST", "/locks/{name}/renew", writesName, roundParams, "renew", (*call).renew},
	{"POST", "/locks/{name}/unlock", writesName, roundParams, "unlock", (*call).unlock},
	{"GET", "/locks/{name}", readsName, roundParams, "inspect", (*call).inspect},
	{"GET", "/locks", readsNames, pageParams, "locks", (*call).locks},

	{"GET", "/status", monitors, 0, "", (*call).status},
	{"GET", "/metrics", monitors, 0, "", (*call).metrics},
	{"GET", "/members", monitors, 0, "", (*call).members},
	{"POST", "/members", operates, roundParams, "members", (*call).setMember},
	{"DELETE", "/members/{id}", operates, roundParams, "members", (*call).removeMember},
	{"GET", "/backup", operates, paramTimeout, "", (*call).backup},
	{"GET", "/debug/pprof/{profile}", operates, paramSeconds | paramDebug, "", (*call).profile},

	{"GET", "/livez", public, 0, "", (*call).livez},
	{"GET", "/readyz", public, 0, "", (*call).readyz},
	{"GET", "/openapi.yaml", public, 0, "", (*call).openAPI},
}

// noRoute answers a request that the router has no handler for.
func (a *API) noRoute(w http.ResponseWriter, r *http.Request) {
	path := r.URL.RawPath
	if path == "" {
		path = r.URL.Path
	}
	if path == "/" && strings.Contains(header(r, "Accept"), "text/html") && a.router.Match(chi.NewRouteContext(), r.Method, "/ui") {
		w.Header().Set("Location", "ui") // relative, for a proxy that serves the node under a path
		w.WriteHeader(http.StatusFound)
		return
	}
	var allowed []string
	for _, method := range []string{"GET", "HEAD", "POST", "PUT", "DELETE"} {
		if a.router.Match(chi.NewRouteContext(), method, path) {
			allowed = append(allowed, method)
		}
	}
	if allowed == nil {
		a.refuse(w, r, notFound.errorf("there is no route %s; %s", input.Quote(path), routeAdvice(path)))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	a.refuse(w, r, methodNotAllowed.errorf(
		"%s takes %s, not %s", input.Quote(path), strings.Join(allowed, " or "), input.Quote(r.Method)))
}

// routeAdvice is for a path that no route has.
func routeAdvice(path string) string {
	const general = "try POST /append or GET /list, and GET /openapi.yaml for all of them"
	kind, name, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if (kind == "lists" || kind == "locks") && strings.Contains(name, "/") {
		return "a slash in a name must arrive as %2F, and a proxy may have decoded it, as nginx does if proxy_pass has a path; or " + general
	}
	return general
}
