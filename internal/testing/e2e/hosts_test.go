package e2e

import (
	"crypto/rand"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// Each founder has an /etc/hosts of its own, in which its name is 127.0.1.1, as on Debian.
// The other names lead to 127.0.2.x, which stands for the network.
func TestFoundersWhoseOwnNameIsLoopbackSayWhatToDo(t *testing.T) {
	slow(t)
	unshare := proctest.Program(t, "unshare")
	names, ports := []string{"n1", "n2", "n3"}, make([]string, 3)
	var peers []string
	for i, name := range names {
		_, ports[i], _ = net.SplitHostPort(proctest.Address(t))
		peers = append(peers, name+"=host-"+name+":"+ports[i])
	}
	dir, secret, token := t.TempDir(), credentialsFile(t, rand.Text()), credentialsFile(t, rand.Text())
	start := func(i int, flags ...string) *proctest.Process {
		var hosts strings.Builder
		for j, name := range names {
			ip := fmt.Sprint("127.0.2.", j+1)
			if j == i {
				ip = "127.0.1.1"
			}
			fmt.Fprintf(&hosts, "%s host-%s\n", ip, name)
		}
		cmd := proctest.Command(t, append([]string{"serve", "--id", names[i], "--data", filepath.Join(dir, names[i]),
			"--peers", strings.Join(peers, ","), "--secret-file", secret, "--token-file", token}, flags...)...)
		cmd.Path, cmd.Args = unshare, append([]string{"unshare", "--mount", "--propagation", "private",
			"sh", "-c", `mount --bind "$0" /etc/hosts && exec "$@"`, credentialsFile(t, hosts.String())}, cmd.Args...)
		return proctest.Start(t, cmd)
	}

	nodes := []*proctest.Process{start(0), start(1), start(2)}
	for i, n := range nodes {
		log := n.AwaitLog("INFO  listening")
		if !strings.Contains(log, "listens on 127.0.1.1:"+ports[i]) || !strings.Contains(log, "set --listen to 0.0.0.0:"+ports[i]) {
			t.Fatalf("%s names neither the address nor the remedy: %s", names[i], log)
		}
	}
	nodes[0].AwaitLog("connection refused at 127.0.2.2:" + ports[1])

	for i, n := range nodes {
		n.Kill()
		nodes[i] = start(i, "--listen", "0.0.0.0:"+ports[i])
	}
	for _, n := range nodes {
		if log := n.AwaitLog("INFO  ready"); strings.Contains(log, "loopback") {
			t.Errorf("the remedy leaves the warning: %s", log)
		}
	}
}
