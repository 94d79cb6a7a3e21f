// Package ui serves the live page at /ui. The page holds no data: it reads the
// client API, with the visitor's token. A [Lab] adds the controls of paxosd dev.
// A second page, at /ui/step, runs the roles of Paxos by hand.
package ui

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"time"

	"github.com/go-chi/chi/v5"
)

var (
	//go:embed page/index.html
	index []byte
	//go:embed page/step.html
	stepPage []byte
	//go:embed page/*.js page/*.css page/*.svg
	assets embed.FS
)

// policy keeps the page to its own node, and makes the browser refuse any
// string that a script would turn into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// contentTypes does not depend on the host's tables, as package mime would.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".json": "application/json",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Mount adds the page, with no controls, to a node's router.
func Mount(r chi.Router) { mountPage(r, index) }

func mountPage(r chi.Router, html []byte) {
	serveFile(r, "/ui", ".html", html)
	redirect(r, "/ui/", "../ui")
	mountStep(r)
	names, _ := fs.Glob(assets, "page/*") // neither can fail on embedded files
	for _, name := range names {
		content, _ := assets.ReadFile(name)
		serveFile(r, "/ui/"+path.Base(name), path.Ext(name), content)
	}
}

// redirect adds a route that redirects to target. The target is relative, like every address in the page, so that a
// proxy may serve the node under a prefix.
func redirect(r chi.Router, pattern, target string) {
	get(r, pattern, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", target)
		w.WriteHeader(http.StatusFound)
	})
}

func serveFile(r chi.Router, pattern, extension string, content []byte) {
	tag := fmt.Sprintf(`"%x"`, sha256.Sum256(content))
	get(r, pattern, func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Type", contentTypes[extension])
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-cache") // an upgrade shows at the next load
		h.Set("ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	})
}

// get adds a route for GET, and for HEAD with it.
func get(r chi.Router, pattern string, serve http.HandlerFunc) {
	r.Get(pattern, serve)
	r.Head(pattern, serve)
}
