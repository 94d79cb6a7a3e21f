package ui

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"strings"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server/input"
)

// forward passes a request to a node's client API. The page cannot call that
// node itself, since another port is another origin. Cut links do not apply:
// they are between nodes, and this is a client.
func (d desk) forward(w http.ResponseWriter, r *http.Request) {
	name := chi.URLParam(r, "node")
	target, ok := d.running(name)
	if !ok {
		refuse(w, http.StatusServiceUnavailable, problem{"stopped", "no node " + input.Quote(name) + " is running", "rejected"})
		return
	}
	proxy := &httputil.ReverseProxy{
		Transport: &d.transport,
		ErrorLog:  log.New(io.Discard, "", 0), // the page reports a broken reply
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme, p.Out.URL.Host, _ = strings.Cut(target.URL, "://")
			p.Out.Host = ""
			p.Out.Header.Del("Origin") // it has been checked, against this node's address
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			refuse(w, http.StatusGatewayTimeout, problem{"unknown", name + " did not answer", "unknown"})
		},
	}
	http.StripPrefix("/ui/dev/nodes/"+name, proxy).ServeHTTP(w, r)
}
