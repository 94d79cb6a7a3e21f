package httpapi

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"paxosd/internal/server/input"
	"paxosd/node"
)

// handleCORS adds the headers that let a page of an allowed origin read the reply to r, even if that is an error. If
// r is a CORS preflight, handleCORS answers it and reports true.
func (a *API) handleCORS(w http.ResponseWriter, r *http.Request) (answered bool) {
	preflight := r.Method == http.MethodOptions && header(r, "Access-Control-Request-Method") != ""
	reply := w.Header()
	if len(a.cfg.Origins) > 0 {
		reply.Set("Vary", "Origin")
	}
	if !a.allowsOrigin(r) {
		if preflight {
			a.refuse(w, r, errOtherOrigin(r))
		}
		return preflight
	}
	reply.Set("Access-Control-Allow-Origin", header(r, "Origin"))
	if !preflight {
		reply.Set("Access-Control-Expose-Headers", "Paxosd-Cluster, Paxosd-Node, Paxosd-Leader, Retry-After, WWW-Authenticate")
		return false
	}
	// The page may send what any other client may. The request itself is checked when it comes.
	reply["Access-Control-Allow-Methods"] = r.Header["Access-Control-Request-Method"]
	reply["Access-Control-Allow-Headers"] = r.Header["Access-Control-Request-Headers"]
	reply.Set("Access-Control-Max-Age", "7200")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func (a *API) allowsOrigin(r *http.Request) bool {
	return len(a.cfg.Origins) > 0 && slices.Contains(a.cfg.Origins, header(r, "Origin"))
}

func errOtherOrigin(r *http.Request) *problem {
	const refusal = "a web page from another origin may not use this node"
	if origin := header(r, "Origin"); origin != "" {
		return forbidden.errorf("%s; --allow-origin does not name %s", refusal, input.Quote(origin))
	}
	return forbidden.errorf(refusal)
}

// crossOrigin reports whether a browser sent r for a page of another origin.
// [http.CrossOriginProtection] would let every GET through.
func crossOrigin(r *http.Request) bool {
	site := header(r, "Sec-Fetch-Site")
	if site != "" && site != "same-origin" && site != "none" {
		return true
	}
	// Behind a proxy, Host may differ from the origin that the browser vouches for.
	origin := header(r, "Origin")
	if origin == "" || site == "same-origin" {
		return false
	}
	_, host, ok := strings.Cut(origin, "://")
	return !ok || !strings.EqualFold(host, r.Host)
}

// followsLink reports whether r is a browser's navigation of a whole tab. Such a request may come from any origin,
// since the page that held the link cannot read the reply.
func followsLink(r *http.Request) bool {
	return r.Method == http.MethodGet && header(r, "Sec-Fetch-Mode") == "navigate" && header(r, "Sec-Fetch-Dest") == "document"
}

// ownHost reports whether a Host header is localhost, an IP address or a member's host. An attacker cannot use those
// for DNS rebinding.
func (a *API) ownHost(address string) bool {
	host := hostOf(address)
	if host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return true
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return slices.ContainsFunc(a.node.Status().Members, func(m node.Member) bool { return hostOf(m.Address) == host })
}

func hostOf(address string) string {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(address, "["), "]")
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
