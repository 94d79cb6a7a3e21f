package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
	"paxosd/node"
	"paxosd/rsm/list"
)

func TestCommandsThatMeetAnEmbeddedNodeSayWhatToCall(t *testing.T) {
	slow(t)
	for _, secret := range []string{"", "a secret"} {
		address := proctest.Address(t)
		n, err := node.Start(node.Config{Name: "n1", Dir: t.TempDir(), Listen: address, Machine: list.Machine, Secret: secret})
		check(t, err)
		t.Cleanup(func() { check(t, n.Close()) })
		for _, args := range [][]string{{"status"}, {"health"}, {"backup", filepath.Join(t.TempDir(), "backup")}} {
			out, err := proctest.Command(t, append(args, "--endpoints", address, "--timeout", "60s")...).CombinedOutput()
			if err == nil || !strings.Contains(string(out), "must call Node.Status, Node.Backup") {
				t.Errorf("%s, with the secret %q: %v: %s", args[0], secret, err, out)
			}
		}
	}
}
