package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/server/httpapi"
	"paxosd/internal/server/service"
	"paxosd/internal/testing/nodetest"
	"paxosd/internal/testing/proctest"
	"paxosd/node"
)

// A lossy cluster loses one peer message in twenty. Its nodes run in this process,
// since no flag makes paxosd lose messages.
type lossy struct {
	*nodetest.Cluster
	t         *testing.T
	endpoints []*proctest.Endpoint
	keys      atomic.Int64
}

func startLossy(t *testing.T, mode string) *lossy {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(1, 2))
	c := &lossy{t: t, Cluster: nodetest.Start(t, 3, func(config *node.Config) {
		config.Machine = service.Machine
		if mode == "leader" {
			config.Mode = node.Leader
		}
		config.Drop = func(string) bool {
			mu.Lock()
			defer mu.Unlock()
			return random.IntN(20) == 0
		}
	})}
	for i, n := range c.Nodes {
		api := httpapi.New(n, httpapi.Config{Registry: prometheus.NewRegistry(), Logger: c.Configs[i].Logger, Loopback: true})
		server := httptest.NewServer(api)
		t.Cleanup(func() { api.Close(); server.Close() })
		c.endpoints = append(c.endpoints, proctest.NewEndpoint(t, server.URL))
	}
	return c
}

type lockReply struct {
	Status, By string
	Token      uint64
}

// ask sends one request about a lock, beginning at node at and going on to the next
// until one answers. With no verb it reads the lock. It is for any goroutine.
func (c *lossy) ask(at int, name, verb, owner string) (answer lockReply) {
	r := request{Path: "/locks/" + name + "?timeout=2s"}
	if verb != "" {
		r = request{Path: "/locks/" + name + "/" + verb + "?timeout=2s", Key: fmt.Sprint(c.keys.Add(1)), Body: `{"owner":"` + owner + `"}`}
	}
	var reply proctest.Reply
	for end := time.Now().Add(proctest.Patience); time.Now().Before(end) && !c.t.Failed(); at++ {
		reply = c.endpoints[at%len(c.endpoints)].Send(c.t.Context(), r)
		if reply.OK() || reply.Status == http.StatusConflict {
			if err := json.Unmarshal(reply.Body, &answer); err != nil || verb != "" && reply.OK() != (answer.Status == "ok") {
				break
			}
			return answer
		}
		time.Sleep(retryPause)
	}
	c.t.Errorf("%s for %q: %v", r.Path, owner, reply)
	return lockReply{}
}

func (c *lossy) expect(at int, name, verb, owner string, want lockReply) {
	c.t.Helper()
	if got := c.ask(at, name, verb, owner); got != want {
		c.t.Errorf("%s of %s for %q gives %+v, want %+v", verb, name, owner, got, want)
	}
}

var granted, free = lockReply{Status: "ok"}, lockReply{Status: "free"}

// converse takes a lock through all of its states. Each request goes step nodes further.
func (c *lossy) converse(name string, step int) {
	at := 0
	next := func() int { at += step; return at }
	var last uint64
	for _, owners := range [][2]string{{"a", "b"}, {"b", "a"}, {"a", "b"}} {
		holder, other := owners[0], owners[1]
		got := c.ask(next(), name, "lock", holder)
		if got.Status != "ok" || got.Token <= last {
			c.t.Fatalf("after token %d, a free lock gives %+v", last, got)
		}
		last = got.Token
		held := lockReply{Status: "locked", By: holder}
		c.expect(next(), name, "lock", holder, held)
		c.expect(next(), name, "lock", other, held)
		c.expect(next(), name, "unlock", other, held)
		c.expect(next(), name, "renew", holder, granted)
		c.expect(next(), name, "", "", lockReply{Status: "locked", By: holder, Token: last})
		c.expect(next(), name, "unlock", holder, granted)
		c.expect(next(), name, "unlock", holder, free)
		c.expect(next(), name, "", "", free)
	}
}

// compete has ten clients each take one lock twice. Halfway, the client that holds it
// waits for midway to return.
func (c *lossy) compete(name string, midway func()) {
	const clients, turns = 10, 2
	var holders, grants atomic.Int64
	var last atomic.Uint64
	halfway, resume := make(chan struct{}), make(chan struct{})
	var competing sync.WaitGroup
	for i := range clients {
		competing.Go(func() {
			owner := fmt.Sprint("client-", i)
			for taken := 0; taken < turns && !c.t.Failed(); time.Sleep(5 * time.Millisecond) {
				got := c.ask(i, name, "lock", owner)
				if got.By == owner {
					c.t.Errorf("%s holds the lock without having been told so", owner)
				}
				if got.Status != "ok" {
					continue
				}
				if others, before := holders.Add(1)-1, last.Swap(got.Token); others != 0 || got.Token <= before {
					c.t.Errorf("%s got token %d, after token %d and with %d other holders", owner, got.Token, before, others)
				}
				taken++
				if grants.Add(1) == clients*turns/2 {
					halfway <- struct{}{}
					<-resume
				}
				c.expect(i+1, name, "", "", lockReply{Status: "locked", By: owner, Token: got.Token})
				holders.Add(-1)
				c.expect(i+2, name, "unlock", owner, granted)
			}
		})
	}
	go func() { competing.Wait(); close(halfway) }()
	for range halfway {
		midway()
		close(resume)
	}
	c.expect(0, name, "", "", free)
}

// busiest gives the leader or, where there is none, the node with the highest ballot.
func (c *lossy) busiest() int {
	ballot := c.Nodes[0].Status().Ballot
	return slices.IndexFunc(c.Configs, func(config node.Config) bool { return strings.HasSuffix(ballot, "."+config.Name) })
}

func TestLocksHoldWhileOneMessageInTwentyIsLost(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c := startLossy(t, mode)
		c.converse("at-one-node", 0)
		c.converse("at-each-node-in-turn", 1)
		c.compete("among-ten", func() {})
	})
}

func TestLocksHoldWhenAFollowerDiesMidway(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c := startLossy(t, mode)
		c.compete("among-ten", func() { c.Stop((c.busiest() + 1) % len(c.Nodes)) })
	})
}

func TestLocksHoldWhenTheLeaderDiesMidway(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c := startLossy(t, mode)
		c.compete("among-ten", func() { c.Stop(c.busiest()) })
	})
}
