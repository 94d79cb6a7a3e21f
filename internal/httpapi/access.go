package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"paxosd/internal/input"
	"paxosd/node"
)

// access is what a route asks of a caller. The zero value asks the most.
type access int

const (
	needsSecret access = iota
	needsToken
	needsNothing
)

// A credential is kept as a hash, so that the time a comparison takes shows
// neither its content nor its length.
type credential struct {
	set  bool
	hash [sha256.Size]byte
}

func newCredential(text string) credential {
	if text == "" {
		return credential{}
	}
	return credential{set: true, hash: sha256.Sum256([]byte(text))}
}

func (c credential) matches(offered credential) bool {
	return subtle.ConstantTimeCompare(c.hash[:], offered.hash[:]) == 1 && c.set
}

func bearer(r *http.Request) credential {
	scheme, text, _ := strings.Cut(header(r, "Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return credential{}
	}
	return newCredential(strings.TrimLeft(text, " "))
}

// header is Header.Get for a name that is already in canonical form.
func header(r *http.Request, name string) string {
	if values := r.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// admit gives the reason why r may not use a route, if there is one.
func (a *API) admit(r *http.Request, need access) error {
	if crossOrigin(r) && (need != needsNothing || !followsLink(r)) {
		return forbidden.errorf("a web page from another origin may not use this node")
	}
	offered := bearer(r)
	hasSecret, hasToken := a.secret.matches(offered), a.token.matches(offered)
	switch {
	case need == needsSecret && a.secret.set && !hasSecret:
		return unauthorized.errorf("wrong or missing cluster secret; send the header 'Authorization: Bearer SECRET'")
	case hasSecret || hasToken:
		return nil
	case need != needsNothing && a.token.set:
		return unauthorized.errorf("wrong or missing client token; send the header 'Authorization: Bearer TOKEN'")
	case a.cfg.Loopback && !a.cfg.TLS && !a.ownHost(r.Host):
		// A page whose name has been pointed at 127.0.0.1 is of the same origin
		// as far as the browser knows. It has no credential, and no certificate.
		return forbidden.errorf("this node listens on loopback and does not answer to the name %s; use localhost or 127.0.0.1",
			input.Quote(r.Host))
	}
	return nil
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

func (a *API) guardMounted(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := a.admit(r, needsNothing); err != nil {
			a.refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}
