package main

import (
	"context"
	"slices"
	"strings"
)

const (
	leaderless    = "leaderless"
	leader        = "leader"
	spread        = "spread" // leaderless, with clients on every node
	etcdGRPC      = "etcd-grpc"
	etcdJSON      = "etcd-json"
	hashicorpRaft = "raft"
	jetStream     = "jetstream"
	ceiling       = "ceiling"

	// In these, the clients are goroutines that share one instance of the system's
	// Go client for each node that they use, and it combines their calls.
	sharing          = "-shared"
	leaderlessShared = leaderless + sharing
	leaderShared     = leader + sharing
	spreadShared     = spread + sharing
	etcdShared       = "etcd" + sharing
	jetStreamShared  = jetStream + sharing
)

var (
	systemNames  = slices.Concat(systemGroups["paxosd"], systemGroups["peers"], []string{ceiling})
	systemGroups = map[string][]string{
		"paxosd": {leaderless, leader, spread, leaderlessShared, leaderShared, spreadShared},
		"peers":  {etcdGRPC, etcdShared, etcdJSON, hashicorpRaft, jetStream, jetStreamShared},
		"etcd":   {etcdGRPC, etcdShared, etcdJSON},
	}
	systemTitles = map[string]string{
		leaderless: "paxosd leaderless", leader: "paxosd leader", spread: "paxosd leaderless, all nodes",
		etcdGRPC: "etcd, gRPC", etcdJSON: "etcd, JSON", hashicorpRaft: "hashicorp/raft", jetStream: "NATS JetStream",
		system{name: etcdShared}.base(): "etcd, gRPC", ceiling: "empty chi handler",
	}
)

func isPaxosd(name string) bool { return slices.Contains(systemGroups["paxosd"], name) }

func isShared(name string) bool { return strings.HasSuffix(name, sharing) }

// A system is a server and a way to use it: one row of a table.
type system struct {
	name         string
	build        *build // nil unless it is paxosd
	defaultReply bool
}

// base is the name, whether its clients share or not.
func (s system) base() string { return strings.TrimSuffix(s.name, sharing) }

func (s system) label() string {
	label := systemTitles[s.base()]
	if isShared(s.name) {
		label += ", shared client"
	}
	if s.defaultReply {
		label += ", default reply"
	}
	if s.build != nil && s.build.label != "" {
		label += " (" + s.build.label + ")"
	}
	return label
}

// start returns once the cluster takes writes. Everything that it opens ends with ctx.
func (s system) start(ctx context.Context, g *group, nodes, clients int) (cluster, error) {
	connections := clients
	if isShared(s.name) || s.name == etcdJSON { // which only reads back over gRPC
		connections = 1
	}
	switch s.name {
	case etcdGRPC, etcdShared, etcdJSON:
		return startEtcd(ctx, g, nodes, connections, s.name == etcdJSON)
	case hashicorpRaft:
		return startRaft(ctx, g, nodes)
	case jetStream, jetStreamShared:
		return startJetStream(ctx, g, nodes, connections)
	case ceiling:
		return startCeiling(ctx, g)
	}
	return startPaxosd(ctx, g, nodes, s)
}

// A cluster is a running system.
type cluster interface {
	// dial makes the i-th client, which ends with ctx.
	dial(ctx context.Context, i int) (client, error)
	// scan visits every stored value.
	scan(ctx context.Context, visit func(value []byte) error) error
}

// A client has one request under way at a time.
type client interface {
	// append returns when all the values are durable, and keeps none of them.
	append(values [][]byte) error
}

// A reader is a client that can read linearizably.
type reader interface {
	// readLast fails unless the last value is want.
	readLast(want []byte) error
}
