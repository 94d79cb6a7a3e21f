package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

func TestConnectionsCannotTakeTheFilesOfTheDiskOrThePeers(t *testing.T) {
	slowCases(t, []string{"silent", "watching"}, func(t *testing.T, kind string) {
		c := proctest.New(t, 3, "--checkpoint-slots", "2")
		n := c[0]
		n.Files = 1024
		c.Start()
		large := request{Path: proctest.Patient("/append?tail=0"), Body: `{"value":"` + strings.Repeat("x", 800_000) + `"}`}
		n.Must(large) // a client that was there first
		watching := 0
		for range 1030 {
			conn, err := net.Dial("tcp", n.Listen)
			check(t, err)
			defer conn.Close()
			if kind == "watching" {
				fmt.Fprint(conn, "GET /lists/idle/watch HTTP/1.1\r\nHost: localhost\r\n\r\n")
				reply, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // it is endless
				check(t, err)
				if reply.StatusCode == http.StatusOK {
					watching++
				}
			}
		}
		if limit := int(n.Metric("paxosd_client_connections_limit")); kind == "watching" && watching != limit-1 {
			t.Errorf("%d watch, and the limit is %d", watching, limit)
		}

		// It needs a peer that dials it anew, and new files for its checkpoints.
		c[1:].Kill()
		c[1].Start()
		for range 10 {
			n.Must(large)
		}
		proctest.Await(t, "a checkpoint", func() bool { return n.Metric("paxosd_checkpoints_total") > 0 })
		if log := n.Log(); strings.Count(log, "too many connections") != 1 || strings.Contains(log, "too many open files") {
			t.Error("the log should say once that connections are closed, and have no other complaint")
		}
		if n.Metric("paxosd_connections_refused_total") == 0 {
			t.Error("no connection counts as refused")
		}
	})
}

func TestBothSidesNameAnAdvertisedAddressAtWhichNobodyListens(t *testing.T) {
	slow(t)
	c, nowhere := proctest.New(t, 1).Start(), proctest.Address(t)
	n := proctest.NewNode(t, "n2", "--join", c[0].URL, "--advertise", nowhere)
	n.Start()
	n.AwaitWaiting(c[0].Listen+" cannot reach this node at "+nowhere, "connection refused")
	for _, side := range []*proctest.Node{c[0], n} {
		proctest.Await(t, side.Name+" to log it once", func() bool {
			return strings.Count(side.Log(), nowhere) == 1 && strings.Count(side.Log(), "connection refused") == 1
		})
	}
}
