package ui

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"paxosd/internal/server"
	"paxosd/internal/server/access"
	"paxosd/internal/server/dev"
	"paxosd/node"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const patience = time.Minute // for what takes a second on an idle machine

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// startLab runs a cluster as paxosd dev does, and gives its nodes' URLs.
func startLab(t *testing.T, cfg dev.Config) (c *dev.Cluster, urls []string) {
	t.Helper()
	var lab Lab
	cfg.Dir, cfg.Mount = t.TempDir(), lab.Mount
	c, err := dev.Start(cfg)
	must(t, err)
	t.Cleanup(func() {
		lab.Close()
		must(t, c.Close())
	})
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, c.Ready(ctx))
	for _, n := range c.Nodes() {
		urls = append(urls, n.URL)
	}
	return c, urls
}

// keysOf gives a keyring with those contents in place of its files' paths.
func keysOf(t *testing.T, files access.Files) access.Keyring {
	t.Helper()
	for _, file := range []*string{&files.Secret, &files.Token, &files.Access} {
		if content := *file; content != "" {
			*file = filepath.Join(t.TempDir(), "credentials")
			must(t, os.WriteFile(*file, []byte(content), 0o600))
		}
	}
	keys, err := access.Open(files, slog.Default())
	must(t, err)
	return keys
}

// startServers runs each named node as paxosd serve does.
func startServers(t *testing.T, token string, names ...string) (servers []*server.Server) {
	t.Helper()
	keys := keysOf(t, access.Files{Token: token})
	listeners, peers := map[string]net.Listener{}, map[string]string{}
	for _, name := range names {
		listener, err := server.Listen("127.0.0.1:0")
		must(t, err)
		listeners[name], peers[name] = listener, listener.Addr().String()
	}
	for _, name := range names {
		s, err := server.Start(listeners[name], server.Config{
			Node: node.Config{Name: name, Dir: t.TempDir(), Peers: peers}, Keys: keys, Mount: Mount,
		})
		must(t, err)
		t.Cleanup(func() { must(t, s.Stop()) })
		servers = append(servers, s)
	}
	for _, s := range servers {
		eventually(t, "the cluster forms", func() bool { return s.Node().Status().Waiting == nil })
	}
	return servers
}

type response struct {
	status int
	header http.Header
	body   string
}

// send takes each header as "Name: value".
func send(t *testing.T, method, url, body string, headers ...string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
		if name == "Host" {
			req.Host = value
		}
	}
	reply, err := (&http.Client{Timeout: patience}).Do(req)
	must(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	return response{reply.StatusCode, reply.Header, string(text)}
}

func (r response) want(t *testing.T, status int, part string) {
	t.Helper()
	if r.status != status || !strings.Contains(r.body, part) {
		t.Fatalf("got %d %.300s, want %d with %s", r.status, r.body, status, part)
	}
}

// held gives a node's own copy of a list.
func held(t *testing.T, n *node.Node, name string) (values []string) {
	t.Helper()
	must(t, n.ReadLocal(func(view rsm.View) error {
		for _, value := range list.Entries(view, name, 0, list.Length(view, name)) {
			values = append(values, string(value))
		}
		return nil
	}))
	return values
}
