package httpapi

import (
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server/input"
)

// A route is one method on one path. call.run checks rule and params before it calls serve. The pattern may have
// one {parameter}, whose value becomes call.name.
type route struct {
	method, pattern string
	rule            rule
	params          params // the query parameters that it takes; any other is refused
	metric          string // its label in paxosd_request_duration_seconds, or "" if it is not timed
	serve           func(*call) error
}

// The sets of query parameters that routes take. roundParams are for any route that waits for a quorum.
// A route that takes paramTimeout counts against limits.requests.
const (
	roundParams  = paramTimeout | paramRedirect
	appendParams = roundParams | paramFrom | paramTail
	listParams   = appendParams | paramLimit | paramConsistency | paramSince | paramWait
	watchParams  = paramFrom | paramTail | paramSince | paramCluster | paramAccessToken
	pageParams   = roundParams | paramPrefix | paramAfter | paramLimit
)

// routes is the API for clients; newAPI adds the peers' paths and those of [Config.Mount]. The package's comment says
// how to add a route.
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

// routeAdvice suggests what to try in place of a path that matches no route.
func routeAdvice(path string) string {
	const general = "try POST /append or GET /list, and GET /openapi.yaml for all of them"
	kind, name, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if (kind == "lists" || kind == "locks") && strings.Contains(name, "/") {
		return "a slash in a name must arrive as %2F, and a proxy may have decoded it, as nginx does if proxy_pass has a path; or " + general
	}
	return general
}
