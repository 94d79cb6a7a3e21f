package e2e

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"paxosd/client"
	"paxosd/internal/testing/proctest"
)

func TestTailStopsAndSaysWhyAfterARestore(t *testing.T) {
	slow(t)
	n := proctest.New(t, 1).Start()[0]
	backup, patience := filepath.Join(t.TempDir(), "backup"), "--timeout="+proctest.Patience.String()
	n.Must(request{Path: proctest.Patient("/append"), Body: `{"values":[0,1]}`})
	mustRun(t, "backup", backup, "--endpoints", n.URL, patience)
	n.Must(request{Path: proctest.Patient("/append"), Body: `{"values":[2,3,4]}`})
	old := n.Status().Cluster

	var said strings.Builder
	cmd := proctest.Command(t, "tail", "--endpoints", n.URL, patience)
	cmd.Stderr = &said
	tail := proctest.Start(t, cmd)
	const entries = "0\t0\n1\t1\n2\t2\n3\t3\n4\t4\n"
	tail.AwaitLog(entries)

	// It comes back only when the new cluster has an entry at its next index.
	tail.Signal(syscall.SIGSTOP)
	n.Wipe()
	mustRun(t, "restore", backup, "--data", n.Dir)
	n.Start()
	n.AwaitReady()
	n.Must(request{Path: proctest.Patient("/append"), Body: `{"values":["a","b","c","d"]}`})
	tail.Signal(syscall.SIGCONT)

	status := tail.Wait()
	if shown := tail.Log(); shown != entries {
		t.Fatalf("after the restore, tail has shown %q", shown)
	}
	for _, word := range []string{"restored", old, n.Status().Cluster} {
		if status != 1 || !strings.Contains(said.String(), word) {
			t.Errorf("tail exits with %d and says %q; want 1, and %q", status, &said, word)
		}
	}
}

func TestTheClientAndTailStillReadFromTheRelease(t *testing.T) {
	slowCases(t, releaseNames, clientAndTailReadFrom)
}

func clientAndTailReadFrom(t *testing.T, release string) {
	n := proctest.New(t, 1).Of(releases[release].build).Start()[0]
	c, err := client.New(client.Config{Endpoints: []string{n.URL}, Timeout: proctest.Patience})
	check(t, err)
	defer c.Close()
	id, err := c.ClusterID(t.Context())
	check(t, err)
	_, err = c.ForCluster(id).Txn(t.Context(), nil, client.AppendOp("", 0), client.AppendOp("", 1), client.ReadOp("", client.Query{}))
	check(t, err)
	if last, ok, err := c.Last(t.Context(), ""); !ok || last.Index != 1 {
		t.Errorf("the last entry is %v: %v", last, err)
	}
	for command, want := range map[string]string{
		"list": "0\t0\n1\t1\n", "list --from 1 --local": "1\t1\n", "tail --limit 2": "0\t0\n1\t1\n", "tail -n 1 --limit 1": "1\t1\n",
	} {
		if got := mustRun(t, append(strings.Fields(command), "--endpoints", n.URL, "--timeout", proctest.Patience.String())...); got != want {
			t.Errorf("%s shows %q, want %q", command, got, want)
		}
	}
}
