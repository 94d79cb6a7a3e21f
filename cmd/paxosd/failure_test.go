package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

// runAgainst runs a client command against a stand-in for a node, for failures
// that a real one cannot be made to have on cue.
func runAgainst(node http.HandlerFunc, stdin string, args ...string) error {
	server := httptest.NewServer(node)
	defer server.Close()
	root := newRoot()
	root.SetArgs(append(args, "--endpoints", server.URL, "--timeout", "1m"))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(io.Discard)
	return root.Execute()
}

func TestAppendThatStopsMidwaySaysHowToGoOn(t *testing.T) {
	for outcome, want := range map[string]string{
		"rejected": "10000 of 10004 values are appended: go on with --skip 10001",
		"unknown":  "and perhaps the next 4: look at the list, and go on with --skip 10001 or --skip 10005",
	} {
		var requests atomic.Int64
		err := runAgainst(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			if requests.Add(1) == 1 {
				fmt.Fprint(w, `{"index":0}`)
				return
			}
			w.WriteHeader(http.StatusConflict)
			fmt.Fprintf(w, `{"error":{"code":"any","outcome":%q}}`, outcome)
		}, strings.Repeat("1\n", 10_005), "append", "--file", "-", "--skip", "1")
		if err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %v", outcome, err)
		}
	}
}

func TestDamagedDownloadDoesNotReplaceABackup(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "backup")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	// Good enough for /status, and not for /backup.
	err := runAgainst(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"id":"n1","ready":true}`) }, "", "backup", path)
	kept, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	if err == nil || !strings.Contains(err.Error(), "not an intact") || string(kept) != "old" || len(files) != 1 {
		t.Errorf("error %v; the file holds %q, among %v", err, kept, files)
	}
}

func TestEachStepOfALongAppendLeavesRoomForItsConditions(t *testing.T) {
	// These fill a request with no conditions to its last byte.
	values := strings.Repeat(strings.Repeat("1", maxRequestBytes/8-1)+"\n", 8)
	err := runAgainst(func(w http.ResponseWriter, r *http.Request) {
		if size, _ := io.Copy(io.Discard, r.Body); size > 4<<20 {
			t.Errorf("a body has %d bytes", size)
		}
		fmt.Fprint(w, `{"index":0}`)
	}, values, "append", "--file", "-", "--expect-length", "0", "--if-lock", strings.Repeat(`"`, 255)+"=1")
	if err != nil {
		t.Error(err)
	}
}

func TestAReplyThatIsNotANodesIsBlamedOnItsEndpoint(t *testing.T) {
	for _, command := range []string{"status", "member list", "lists", "list", "tail", "append 1", "retention show"} {
		var host atomic.Value
		err := runAgainst(func(w http.ResponseWriter, r *http.Request) {
			host.Store(r.Host)
			fmt.Fprint(w, "<html>")
		}, "", strings.Fields(command)...)
		if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("http://%s: the reply", host.Load())) {
			t.Errorf("%s: %v", command, err)
		}
	}
}
