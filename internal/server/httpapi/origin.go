package httpapi

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"paxosd/node"
)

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

// followsLink reports whether r loads a whole tab, which the page that held the
// link cannot read.
func followsLink(r *http.Request) bool {
	return r.Method == http.MethodGet && header(r, "Sec-Fetch-Mode") == "navigate" && header(r, "Sec-Fetch-Dest") == "document"
}

// ownHost reports whether a Host header names this machine in a way that a
// stranger's DNS has no say in.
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
