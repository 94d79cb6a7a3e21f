package httpapi

import (
	"cmp"
	"net/http"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
)

// A rule says which rights a route requires of a caller. The zero rule admits nobody.
type rule struct {
	rights access.Rights // the caller needs at least one of these
	scope  scope
}

// A scope says which lists and locks a route touches.
type scope int

const (
	oneName   scope = iota // the name in its path, or the default list; call.run checks the caller's rights on that name
	manyNames              // any number of names; the handler must check each with call.allow
	noNames                // none: it is about the node, and is served even when clients have used up their connections
	anyone                 // none, and it needs no credential
)

var (
	readsName   = rule{access.Read, oneName}
	writesName  = rule{access.Write, oneName}
	trimsName   = rule{access.Trim, oneName}
	readsPolicy = rule{access.Read | access.Trim, oneName}
	readsNames  = rule{access.Read, manyNames}
	transacts   = rule{access.Read | access.Write, manyNames}
	monitors    = rule{access.Read, noNames}
	operates    = rule{access.Operate, noNames}
	public      = rule{scope: anyone}
)

// header is Header.Get for a name that is already in canonical form.
func header(r *http.Request, name string) string {
	if values := r.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// admit looks up the caller's rights. It gives an error if the caller's origin, rights or Host do not allow a route
// with the rule need, or if there is no room for the connection.
func (c *call) admit(need rule) error {
	a, r := c.api, c.r
	if crossOrigin(r) && !a.allowsOrigin(r) && (need != public || !followsLink(r)) {
		return errOtherOrigin(r)
	}
	if err := c.takeTokenFromURL(); err != nil {
		return err
	}
	c.grant = a.cfg.Keys.Grant(header(r, "Authorization"), func(g access.Grant) bool { return need == public || g.Has(need.rights) })
	switch {
	case need != public && !c.grant.Has(need.rights):
		return c.lacks(need.rights)
	case !c.grant.Known && a.cfg.Loopback && !a.cfg.TLS && !a.ownHost(r.Host):
		// This is DNS rebinding. A page whose host name has been pointed at 127.0.0.1 is of the same origin as far
		// as the browser knows. Such a page has no credential and no certificate, so the check is needed only
		// without both.
		return forbidden.errorf("this node listens on loopback and does not answer to the name %s; use localhost or 127.0.0.1",
			input.Quote(r.Host))
	case need == public:
		return nil
	}
	hasRoom := connlimit.KeepClient(r.Context())
	if hasRoom {
		return nil
	}
	c.w.Header().Set("Connection", "close")
	if need.scope != noNames {
		return busy.errorf("this node has no room for more connections; use fewer, try another node, or raise its ulimit -n or its memory limit")
	}
	return nil
}

// takeTokenFromURL puts a watch's ?access_token= in the place of the Authorization
// header, which an EventSource cannot send.
func (c *call) takeTokenFromURL() error {
	if !c.isWatch() {
		return nil
	}
	token := c.r.URL.Query().Get("access_token") // parseQuery refuses a query that is malformed
	switch {
	case token == "":
		return nil
	case access.Bearer(header(c.r, "Authorization")) != "":
		return badRequest.errorf("the request has both an Authorization header and access_token; send one")
	}
	c.r.Header.Set("Authorization", "Bearer "+token)
	return c.checkTokenInURL()
}

// checkTokenInURL refuses a credential that can do more than read, because URLs end up in logs.
func (c *call) checkTokenInURL() error {
	onlyReads := func(g access.Grant) bool { return g.Rights == access.Read }
	if grant := c.api.cfg.Keys.Grant(header(c.r, "Authorization"), onlyReads); grant.Known && !onlyReads(grant) {
		return forbidden.errorf("access_token takes only a token that can do nothing but read; make one with 'paxosd secret --access FILE --grant read'")
	}
	return nil
}

// allow gives an error unless the caller has one of rights on the list or lock of that name.
func (c *call) allow(rights access.Rights, name string) error {
	enough := func(g access.Grant) bool { return g.Has(rights) && g.Covers(name) }
	if !enough(c.grant) {
		c.grant = c.api.cfg.Keys.Grant(header(c.r, "Authorization"), enough)
	}
	switch {
	case !c.grant.Has(rights):
		return c.lacks(rights)
	case !c.grant.Covers(name):
		return forbidden.errorf("this token is only for names that start with %s, not for %s", input.Quote(c.grant.Prefix), input.Quote(name))
	}
	return nil
}

// stillAllowed checks the rights of a watch or long poll again, since its token may have been withdrawn.
func (c *call) stillAllowed() error {
	c.grant = access.Grant{}
	err := c.allow(access.Read, c.name)
	if err == nil && c.query.given&paramAccessToken != 0 {
		return c.checkTokenInURL()
	}
	return err
}

// allowedPrefix gives the prefix that a listing or an export may cover. If the caller asks for more than its token
// covers, that is the token's prefix.
func (c *call) allowedPrefix() (string, error) {
	if asked := (access.Grant{Prefix: c.query.prefix}); asked.Covers(c.grant.Prefix) {
		return c.grant.Prefix, nil
	}
	return c.query.prefix, c.allow(access.Read, c.query.prefix)
}

// lacks makes the error for a caller that has none of rights: 403 if its credential is known, and else 401.
func (c *call) lacks(rights access.Rights) error {
	credential := "client token; send the header 'Authorization: Bearer TOKEN'"
	switch {
	case c.grant.Known && rights == access.Operate:
		return forbidden.errorf("this takes the cluster secret; a token is not enough")
	case c.grant.Known:
		return forbidden.errorf("this token does not have the right to %s", rights)
	case c.isWatch():
		credential += ", or give a token that only reads, percent-encoded, as ?access_token=TOKEN"
	case rights == access.Operate:
		credential = "cluster secret; send the header 'Authorization: Bearer SECRET'"
	case rights == access.Trim:
		credential = "cluster secret, or token with the right to trim; send the header 'Authorization: Bearer SECRET'"
	}
	return unauthorized.errorf("wrong or missing %s", credential)
}

// logRefusal logs a 401 or 403, so that the operator learns of a client that cannot get in.
func (c *call) logRefusal(p *problem) {
	if (p.kind == unauthorized || p.kind == forbidden) && c.api.refusals.First(c.r.RemoteAddr+p.code) {
		c.api.cfg.Logger.Warn("refused a client", "from", c.r.RemoteAddr, "route", cmp.Or(c.r.Pattern, "none"), "error", p.message)
	}
}

// guardMounted keeps pages of other origins away from the routes of [Config.Mount]. That includes the origins in
// [Config.Origins], which may use only the API.
func (a *API) guardMounted(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := &call{api: a, w: w, r: r}
		err := c.admit(public)
		if err == nil && crossOrigin(r) && !followsLink(r) {
			err = forbidden.errorf("this route is only for the node's own page")
		}
		if err != nil {
			c.fail(err)
			return
		}
		next.ServeHTTP(w, r)
	})
}
