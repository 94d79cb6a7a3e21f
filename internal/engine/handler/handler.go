// Package handler wraps the roles of Paxos into a node's two handlers: the [ProposerLearner] and
// the [Acceptor]. Each is given what has gathered in its queue, and acts on the world only through
// an [Env]. The two tell each other things only by messages. They start no goroutine and read no
// clock, so package node and the simulator run the very same code.
//
// Every item in a queue is a [paxos.Message], even a client's request. Messages that never leave the
// node have bodies that are defined in this package, and that the peer transport cannot decode.
//
// Where to look:
//
//	how a node starts                       open.go, and healer.go if its files are damaged
//	what the acceptor does with its queue   acceptor.go
//	what the proposer-learner does          proposerlearner.go; parts.go lists its parts
//	how a request is served                 clients.go, batches.go
//	when a node may vote                    lifecycle.go
//	how a node catches up                   catchup.go, transfer.go
//	how a node becomes a member             founding.go, admission.go
//	why a node is not ready                 status.go
//
// Words that the paper does not have:
//
//	log          the chosen slots, in order; but a node's own log, which can be damaged, copied
//	             or lack a vote, is its acceptor's write-ahead log (package journal)
//	state        what applying the chosen slots has produced; the store keeps it on disk
//	batch        the requests of one node that are proposed together
//	incarnation  one run of the handlers, from [Open] until they close; each has a higher boot number
//	identity     a [paxos.ID]: the node's name, and a random part that lasts as long as its own log
//	seat         the place of a name in a membership
//	era          a membership, and the first slot that it governs
//	mark         an acceptor's highest promise and latest vote, as a peer has heard them: [cluster.Mark]
//	recall       how a node that may have lost votes recovers them from the other voters: package recall
//	format       the version of what a cluster stores and sends: [cluster.NewestFormat]
package handler

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"paxosd/internal/engine/life"
	"paxosd/internal/engine/recall"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
	"paxosd/rsm"
)

// Config sets up both handlers.
type Config struct {
	Name    string
	Address string            // where peers reach this node
	Peers   map[string]string // the founders' addresses by name; empty for a node that joins
	Join    string            // the address of a member; with it, this node may ask to be added as a new member
	Weight  int               // of this node's vote, if it is added
	Leader  bool              // use the leader policy

	CheckpointSlots int
	Restart         *Restart // the error with which the previous handlers asked to be opened again; else nil

	// Damage says why the store cannot be used, if it cannot. Store is then nil.
	Damage error
	// SetAside moves a damaged log out of the way, and the store too if that is damaged.
	SetAside func() error

	Machine rsm.Machine
	WAL     disk.Dir
	Store   kv.Store
	Random  *rand.Rand // also gives a new directory its identity
	Logger  *slog.Logger
	Env     Env
}

// An Env is the world outside the handlers. Only Flush and Disk may wait, for the disk.
type Env interface {
	// Send hands a message to the network, which may lose it.
	Send(address string, m paxos.Message)
	// ToAcceptor puts a message in the acceptor's queue, unless that is full.
	ToAcceptor(m paxos.Message)
	// ToProposer puts a message in the proposer-learner's queue, likewise.
	ToProposer(m paxos.Message)

	// Flush makes the store durable.
	Flush() error
	// Checkpoint starts to make the store durable. When the store is durable, done must be
	// put in the proposer-learner's queue. If the flush fails, the node must stop.
	Checkpoint(done Checkpointed)
	// FetchSnapshot starts to copy a peer's store, and then the log that the peer
	// applies meanwhile. The proposer-learner must be given the [Transfer] steps.
	FetchSnapshot(address, cluster string)
	// Applied takes each slot once it is in the store, for peers that are fetching a snapshot.
	Applied(paxos.Entry)

	// Publish shows the proposer-learner's status, which is valid for the call.
	// It comes before the replies to the requests that the status reflects.
	Publish(*Status)
	// Became tells of each step in the node's life.
	Became(life.Edge)
	// Proposed tells how many requests went into a new value.
	Proposed(requests int)
	// Time reads this node's wall clock.
	Time() time.Time
	// Disk measures the disk of the data directory.
	Disk() room.Disk
}

// A Proposer takes the proposer-learner's queue. It is a [ProposerLearner], or else a healer,
// on a node whose files are damaged.
type Proposer interface {
	Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error)
	Yield(messages []paxos.Message) []paxos.Message
}

// Route tells which queues a message from a peer goes to. The proposer-learner gets a copy of
// what its acceptor is asked. That tells it the proposed values, whose turn it is to propose,
// and which peers have clients waiting.
func Route(body paxos.Body) (acceptor, proposer bool) {
	switch body.(type) {
	case paxos.Prepare, paxos.Accept, paxos.Probe:
		return true, true
	case recall.Ask:
		return true, false
	default:
		return false, true
	}
}
