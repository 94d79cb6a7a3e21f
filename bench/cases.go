package main

import "slices"

// A benchCase is one load, the systems that take it, and what paxosd aims at.
type benchCase struct {
	name, title    string
	nodes, clients int
	batch          int  // values in a request
	valueBytes     int  // with the quotes
	preload        int  // values appended before the load starts
	read           bool // the clients read the last value
	defaultReply   bool // paxosd runs with and without ?tail=0, against itself
	systems        []string
	against        []string // the best of these is the baseline
	target         target
	spreadTarget   target
}

// A target is a pair of ratios to the baseline's throughput.
type target struct {
	must, goal float64
	p99        bool // p99 must be no worse either
}

const smallValue = 16

var (
	allPeers = systemGroups["peers"]
	unshared = slices.DeleteFunc(slices.Clone(allPeers), isShared)
)

// oneNode gives the systems of a case in which paxosd's clients all use one node.
// They share a client as well if a peer's do.
func oneNode(peers []string) []string {
	ours := []string{leaderless, leader}
	if slices.ContainsFunc(peers, isShared) {
		ours = append(ours, leaderlessShared, leaderShared)
	}
	return slices.Concat(ours, peers, []string{ceiling})
}

var cases = []benchCase{
	{
		name: "1", title: "1 client",
		nodes: 3, clients: 1, batch: 1, valueBytes: smallValue,
		systems: oneNode(unshared), against: unshared, target: target{must: 1.2, goal: 2},
	},
	{
		name: "64", title: "64 clients",
		nodes: 3, clients: 64, batch: 1, valueBytes: smallValue,
		systems: systemNames, against: allPeers,
		target: target{must: 1.8, goal: 3, p99: true}, spreadTarget: target{must: 1.3, goal: 2.5},
	},
	{
		name: "256", title: "256 clients",
		nodes: 3, clients: 256, batch: 1, valueBytes: smallValue,
		systems: systemNames, against: allPeers,
		target: target{must: 1.8, goal: 3, p99: true}, spreadTarget: target{must: 1.3, goal: 2.5},
	},
	{
		name: "batch", title: "8 clients, 1,000 values a request",
		nodes: 3, clients: 8, batch: 1000, valueBytes: smallValue,
		systems: []string{leaderless, leader, hashicorpRaft, jetStream, jetStreamShared},
		against: []string{jetStream, jetStreamShared}, target: target{must: 10, goal: 30},
	},
	{
		name: "read", title: "Linearizable read of the last entry, 64 clients",
		nodes: 3, clients: 64, batch: 1, valueBytes: smallValue, preload: 1000, read: true,
		systems: oneNode(systemGroups["etcd"]),
		against: systemGroups["etcd"], target: target{must: 1.5, goal: 3},
	},
	{
		name: "reply", title: "The default reply on a list of a million, 64 clients",
		nodes: 3, clients: 64, batch: 1, valueBytes: smallValue, preload: 1_000_000, defaultReply: true,
		systems: []string{leaderless, leader}, target: target{must: 0.5, goal: 0.8},
	},
	{
		name: "1k", title: "1 KiB values, 64 clients",
		nodes: 3, clients: 64, batch: 1, valueBytes: 1024,
		systems: oneNode(allPeers), against: allPeers,
	},
	{
		name: "5nodes", title: "5 nodes, 64 clients",
		nodes: 5, clients: 64, batch: 1, valueBytes: smallValue,
		systems: slices.Concat(systemGroups["paxosd"], allPeers), against: allPeers,
	},
}

func (c benchCase) unit() string {
	if c.read {
		return "reads/s"
	}
	return "values/s"
}
