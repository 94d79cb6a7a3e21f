// Package node runs one member of a Multi-Paxos cluster around a state machine
// of your own. The [rsm.Machine] is one deterministic function; the node gives it
// durability, snapshots, backups, membership changes and exactly-once commands.
//
//	n, err := node.Start(node.Config{
//		Name: "n1", Dir: "data/n1", Machine: machine, Listen: "127.0.0.1:7701",
//		Peers: map[string]string{"n1": "127.0.0.1:7701", "n2": "127.0.0.1:7702", "n3": "127.0.0.1:7703"},
//	})
//	result, err := n.Invoke(ctx, command)
//
// Any node takes any request. A request waits until it is done or its context
// ends, so give the context a deadline. Of all errors, only [ErrUnknown] leaves
// open that a command took effect.
//
// Inside, the protocol is two handlers, which do no I/O of their own: the proposer-learner and
// the acceptor. They are in internal/engine/handler, whose package comment says where to read when
// a node may vote, and how it catches up. This package gives each handler a goroutine and a bounded
// queue (incarnation.go, queue.go), puts callers' requests in the proposer-learner's queue
// (request.go), and carries out what the handlers ask of the network and the disk (env.go, snapshot.go).
package node
