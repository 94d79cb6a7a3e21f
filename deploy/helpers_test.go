// Package deploy_test runs paxosd in the ways that it is shipped.
package deploy_test

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

const (
	checkout = ".."
	patience = 90 * time.Second // for what takes a second on an idle machine
)

func TestMain(m *testing.M) { proctest.Main(m) }

// need leaves the test out of a plain `go test`, and otherwise fails it if a tool is missing.
func need(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		proctest.Program(t, tool)
	}
}

func needDocker(t *testing.T) {
	t.Helper()
	need(t, "docker")
	shell{}.run(t, "docker", "info")
}

// A shell runs programs in dir, with env added to the environment.
type shell struct {
	dir string
	env []string
}

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = s.dir
	// The user's own settings would point these programs at the user's own cluster.
	inherited := slices.DeleteFunc(cmd.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "PAXOSD_") || strings.HasPrefix(v, "COMPOSE_")
	})
	cmd.Env = append(inherited, s.env...)
	return cmd
}

// try gives the program's output. The error holds all that it printed.
func (s shell) try(args ...string) (string, error) {
	var stdout, stderr strings.Builder
	cmd := s.command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}

func (s shell) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := s.try(args...)
	check(t, err)
	return out
}

// undo runs a program when the test ends.
func (s shell) undo(t *testing.T, args ...string) {
	t.Cleanup(func() {
		if _, err := s.try(args...); err != nil {
			t.Error(err)
		}
	})
}

// releaseFlags are those of deploy/dist and the Dockerfile, so that every build here shares one cache.
var releaseFlags = []string{"CGO_ENABLED=0", "GOFLAGS=-trimpath"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(text)
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// uniqueName keeps a test's containers, images and networks apart from all others.
func uniqueName() string {
	return "paxosd-test-" + strings.ToLower(rand.Text()[:8])
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("still, after %v: %v", patience, err)
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func freeAddresses(t *testing.T, n int) (addresses []string) {
	for range n {
		addresses = append(addresses, proctest.Address(t))
	}
	return addresses
}

// An endpoint is an HTTP server at HOST:PORT or https://HOST:PORT, and the token that it wants, if any.
type endpoint struct{ address, token string }

var direct = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}

// A refusal is a reply with a status other than 200.
type refusal struct {
	status int
	body   string
}

func (r refusal) Error() string { return fmt.Sprintf("status %d: %s", r.status, r.body) }

func (e endpoint) do(method, path, body string, header http.Header) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if !strings.HasPrefix(e.address, "https://") {
		e.address = "http://" + e.address
	}
	request, err := http.NewRequestWithContext(ctx, method, e.address+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header = header
	if e.token != "" {
		header.Set("Authorization", "Bearer "+e.token)
	}
	response, err := direct.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %w", method, request.URL, refusal{response.StatusCode, string(reply)})
	}
	return string(reply), err
}

func (e endpoint) get(path string) (string, error) {
	return e.do(http.MethodGet, path, "", http.Header{})
}

func (e endpoint) getJSON(path string, reply any) error {
	body, err := e.get(path)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(body), reply)
}

func (e endpoint) ready() error {
	_, err := e.get("/readyz")
	return err
}

// append may be repeated: the value is its own idempotency key.
func (e endpoint) append(value int) error {
	key := http.Header{"Idempotency-Key": {fmt.Sprint(value)}}
	_, err := e.do(http.MethodPost, "/append?tail=0", fmt.Sprintf(`{"value": %d}`, value), key)
	return err
}

// holds tells whether a linearizable read gives exactly these values.
func (e endpoint) holds(want ...int) error {
	var got struct{ List []int }
	if err := e.getJSON("/list", &got); err != nil {
		return err
	}
	if !slices.Equal(got.List, want) {
		return fmt.Errorf("%s holds %v, want %v", e.address, got.List, want)
	}
	return nil
}
