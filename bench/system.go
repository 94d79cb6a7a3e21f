package main

import (
	"context"
	"errors"
	"slices"
)

const (
	leaderless    = "leaderless"
	leader        = "leader"
	etcd          = "etcd"
	hashicorpRaft = "raft"
	jetStream     = "jetstream"
	ceiling       = "ceiling"
)

var (
	modes        = []string{leaderless, leader}
	allPeers     = []string{etcd, hashicorpRaft, jetStream}
	systemNames  = slices.Concat(modes, allPeers, []string{ceiling})
	systemGroups = map[string][]string{"paxosd": modes, "peers": allPeers}
	systemTitles = map[string]string{
		leaderless: "paxosd leaderless", leader: "paxosd leader",
		etcd: "etcd", hashicorpRaft: "hashicorp/raft", jetStream: "JetStream", ceiling: "empty chi handler",
	}
)

// A system is a server to measure: one row of a case's table.
type system struct {
	name  string
	build *build // nil unless it is paxosd
}

func (s system) label() string { return systemTitles[s.name] + s.build.suffix() }

// start returns once the cluster takes writes. lead is the node that leads, or
// the first if none does. Everything that start opens ends with ctx.
func (s system) start(ctx context.Context, g *group, c benchCase) (_ cluster, lead int, _ error) {
	switch s.name {
	case etcd:
		return startEtcd(ctx, g, c)
	case hashicorpRaft:
		return startRaft(ctx, g, c)
	case jetStream:
		return startJetStream(ctx, g, c)
	case ceiling:
		return startCeiling(ctx, g)
	}
	return startPaxosd(ctx, g, c, s)
}

var errNoLeader = errors.New("there is no leader")

func leaderNamed(name string, nodes int) (int, error) {
	for i := range nodes {
		if name == nodeName(i) {
			return i, nil
		}
	}
	return 0, errNoLeader
}

// A cluster is a running system.
type cluster interface {
	// dial makes a client of one node, which ends with ctx.
	dial(ctx context.Context, node int) (client, error)
	// scan visits every stored value, as that node gives them.
	scan(ctx context.Context, node int, visit func(value []byte) error) error
}

// A client has one request under way at a time.
type client interface {
	// append returns when all the values are durable, and does not retain the slices.
	// The idempotency key is empty unless the case has keys.
	append(key string, values [][]byte) error
}

// A reader is a client that can read linearizably.
type reader interface {
	// readLast fails unless the last value is want.
	readLast(want []byte) error
}

// A rereader is a client that can read linearizably while others append.
type rereader interface {
	// receipt is for this client's last append, which had one value.
	receipt() (receipt, error)
	// reread fails unless the value with that receipt is want.
	reread(r receipt, want []byte) error
}

// A receipt says where an append went.
type receipt struct {
	position int64  // rises in the order in which the system applies appends
	key      uint64 // for a system that cannot read by position
}

// A sharer is a client whose library combines the calls of many goroutines.
type sharer interface {
	// share gives another client on the same instance of the library.
	share() client
}
