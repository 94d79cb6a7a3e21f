package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A benchCase is one load, the systems that are measured under that load, and the figures to report.
type benchCase struct {
	name, title    string
	nodes, clients int
	spread         bool // the clients are spread evenly over all nodes; otherwise they use the leader
	shared         bool // the clients of a node share one instance of the system's Go client
	inTurn         bool // the clients take turns, so one request is under way in the whole cluster
	readers        int  // more clients, spread in the same way, that read what the clients append

	batch        int           // values in a request
	valueBytes   int           // with the quotes
	preload      int           // values appended before the load starts
	read         bool          // the clients read the last value
	newKey       func() string // makes each append's idempotency key; nil for none
	defaultReply bool          // appends to paxosd go without ?tail=0
	arrivals     int           // requests a second, however slow the replies; 0 for a closed loop
	pause        time.Duration // a client waits a random time up to this before each request

	roundTrip time.Duration // between any two nodes
	far       bool          // roundTrip is only between the first leader and the others
	killAfter int           // the leader is killed after a write of this many values, and then the load starts

	rounds           int
	warmUp, duration time.Duration

	systems []string
	figures []figure // for the summary; none if the case serves only as the base of another
	base    string   // the case with which paxosd's first figure is compared
}

var cases = []benchCase{
	{name: "1", title: "1 client", clients: 1, systems: against(etcd, jetStream), figures: []figure{rate}},
	{name: "64", title: "64 clients", clients: 64, systems: against(allPeers...), figures: []figure{rate, p99}},
	{name: "256", title: "256 clients", clients: 256, systems: against(hashicorpRaft, jetStream, ceiling), figures: []figure{rate}},
	{name: "256-shared", title: "256 clients, shared Go client", clients: 256, shared: true, systems: against(jetStream), figures: []figure{rate}},
	{name: "1k", title: "64 clients, 1 KiB values", clients: 64, valueBytes: 1024, systems: against(jetStream), figures: []figure{rate}},
	{name: "batch", title: "8 clients, 1,000 values a request", clients: 8, batch: 1000, systems: against(hashicorpRaft), figures: []figure{rate}},
	{name: "read", title: "64 clients, linearizable reads", clients: 64, preload: 1000, read: true, systems: against(etcd), figures: []figure{rate}},

	{name: "million", title: "64 clients, a list of a million", clients: 64, preload: 1_000_000, rounds: 3, systems: against()},
	{
		name: "reply", title: "64 clients, replies of 1,000 entries", clients: 64, preload: 1_000_000, defaultReply: true,
		rounds: 3, systems: against(), figures: []figure{rate}, base: "million",
	},

	{name: "one3", title: "60 clients on one of 3 nodes", clients: 60, systems: against()},
	{
		name: "all3", title: "60 clients on all 3 nodes", clients: 60, spread: true,
		systems: against(hashicorpRaft, jetStream), figures: []figure{rate}, base: "one3",
	},
	{name: "one5", title: "60 clients on one of 5 nodes", nodes: 5, clients: 60, systems: against(jetStream), figures: []figure{rate}},
	{
		name: "all5", title: "60 clients on all 5 nodes", nodes: 5, clients: 60, spread: true,
		systems: against(hashicorpRaft, jetStream), figures: []figure{rate}, base: "one5",
	},
	{
		name: "all5-shared", title: "60 clients on all 5 nodes, shared Go clients", nodes: 5, clients: 60, spread: true, shared: true,
		rounds: 3, systems: against(jetStream), figures: []figure{rate},
	},

	delayed(3, allPeers...),
	delayed(5, allPeers...),
	delayed(7, etcd, hashicorpRaft), // a stream has five replicas at most
	pausing(3, 4*time.Second, jetStream),
	pausing(5, 2500*time.Millisecond, jetStream),
	pausing(7, 2*time.Second, hashicorpRaft),
	takingTurns(3, jetStream),
	takingTurns(5),
	takingTurns(7),
	reading(3, 3500*time.Millisecond),
	reading(5, 2*time.Second),
	reading(7, 2*time.Second),
	{name: "near", title: "4 clients on each of 3 nodes", clients: 12, spread: true, rounds: 3, systems: against()},
	{
		name: "far", title: "One node of 3 is 100 ms away", clients: 12, spread: true, roundTrip: 100 * time.Millisecond, far: true,
		rounds: 3, warmUp: 5 * time.Second, duration: 3 * time.Second,
		systems: against(), figures: []figure{p50, p99, farP50, farP99}, base: "near",
	},

	killed("kill-append", "Appends after a kill", 1, false),
	killed("kill-read", "Reads after a kill", 1, true),
	killed("kill-large-append", "Appends after a write of 4 MB and a kill", 4000, false),
	killed("kill-large-read", "Reads after a write of 4 MB and a kill", 4000, true),

	{
		name: "minute", title: "60 clients on all 3 nodes, after a minute", clients: 60, spread: true,
		rounds: 3, warmUp: time.Minute, duration: 15 * time.Second, systems: []string{leaderless},
	},
	{
		name: "keys", title: "60 clients on all 3 nodes, with random keys, after a minute", clients: 60, spread: true, newKey: randomKey,
		rounds: 3, warmUp: time.Minute, duration: 15 * time.Second,
		systems: []string{leaderless, jetStream}, figures: []figure{rate, p99}, base: "minute",
	},
	{
		name: "ordered-keys", title: "The same with keys in order of time", clients: 60, spread: true, newKey: orderedKey,
		rounds: 3, warmUp: time.Minute, duration: 15 * time.Second, systems: []string{leaderless}, figures: []figure{rate}, base: "minute",
	},
	{
		name: "steady", title: "5,000 appends a second with random keys, for 2 minutes", clients: 255, spread: true, newKey: randomKey, arrivals: 5000,
		rounds: 1, duration: 2 * time.Minute, systems: []string{leaderless, jetStream}, figures: []figure{p50, p99, longest},
	},
}

// against gives paxosd in both modes, and these peers.
func against(peers ...string) []string { return slices.Concat(modes, peers) }

func delayed(nodes int, peers ...string) benchCase {
	return benchCase{
		name: fmt.Sprint("delay", nodes), title: fmt.Sprintf("%d nodes 40 ms apart", nodes),
		nodes: nodes, clients: 4 * nodes, spread: true, roundTrip: 40 * time.Millisecond,
		rounds: 2, warmUp: 1500 * time.Millisecond, duration: 3 * time.Second,
		systems: against(peers...), figures: []figure{p50Trips, p99Trips},
	}
}

// pausing is a delayed case whose clients pause at random, so that they do not send in lockstep.
// The duration gives a round about 400 requests, if each takes two round trips.
func pausing(nodes int, duration time.Duration, peer string) benchCase {
	c := delayed(nodes, peer)
	c.name, c.title = fmt.Sprint("pause", nodes), c.title+", clients that pause"
	c.pause, c.duration = 2*c.roundTrip, duration
	return c
}

// takingTurns is a delayed case with one append at a time. A round has only a few dozen
// requests, which is enough for a median but not for a high percentile.
func takingTurns(nodes int, peers ...string) benchCase {
	c := delayed(nodes, peers...)
	c.name, c.title = fmt.Sprint("turns", nodes), c.title+", one append at a time"
	c.clients, c.inTurn = nodes, true
	c.duration, c.figures = 2500*time.Millisecond, []figure{p50Trips}
	return c
}

// reading is a case of its own, because the readers may change the latency of the appends.
// Of the peers, only etcd has linearizable reads at every node. The duration is chosen as in pausing.
func reading(nodes int, duration time.Duration) benchCase {
	c := delayed(nodes, etcd)
	c.name, c.title = fmt.Sprint("reads", nodes), c.title+", reads beside appends"
	c.readers, c.preload = 4*nodes, 1 // the first read needs a value to look for
	c.duration, c.figures = duration, []figure{readP50Trips, readP99Trips}
	return c
}

// killed is a case in which the leader is killed, with a client on each survivor. Reads and appends
// are separate cases, because an append would finish the slot that holds up a read.
func killed(name, title string, lastWrite int, read bool) benchCase {
	return benchCase{
		name: name, title: title, clients: 2, spread: true, valueBytes: 1024, read: read, killAfter: lastWrite,
		duration: 500 * time.Millisecond, systems: against(), figures: []figure{longest},
	}
}

// findCase gives the case of that name, with defaults for the fields that it leaves unset.
func findCase(name string) (benchCase, bool) {
	i := slices.IndexFunc(cases, func(c benchCase) bool { return c.name == name })
	if i < 0 {
		return benchCase{}, false
	}
	c := cases[i]
	c.nodes, c.batch, c.valueBytes = cmp.Or(c.nodes, 3), cmp.Or(c.batch, 1), cmp.Or(c.valueBytes, 16)
	c.rounds, c.warmUp, c.duration = cmp.Or(c.rounds, 5), cmp.Or(c.warmUp, 400*time.Millisecond), cmp.Or(c.duration, 1500*time.Millisecond)
	return c, true
}

// nodeOf gives the node that the i-th client uses.
func (c benchCase) nodeOf(i, lead int) int {
	switch {
	case c.killAfter > 0:
		return (lead + 1 + i%(c.nodes-1)) % c.nodes
	case c.spread:
		return (lead + i) % c.nodes
	}
	return lead
}
