package cluster

import (
	"time"

	"paxosd/paxos"
)

// NewestFormat is the latest format that this build can store, send and apply. A
// cluster's own format is a value in its log, and rises when all members support more. Until then a
// node must behave as the older release does, which is why the engine tests the format so often.
//
//   - Format 1 is the first release's.
//   - Format 2 adds what lets a node notice and remember a loss: marks, stored bans, and a log that
//     shows when it is a copy. Heartbeats gain standings and clocks, and lists gain trims.
//   - Format 3 adds recalls that need only a quorum, twins, stored disputes, bundles, votes that go to
//     distant learners, the peers' room on disk, and feeds.
const NewestFormat = 3

// Heartbeat is a [paxos.Heartbeat] as it goes over the wire, with the fields that later formats have
// added. A node of format 1 ignores those.
type Heartbeat struct {
	paxos.Heartbeat
	Format uint64 `json:"format,omitzero"` // the newest format that the sender supports

	// The fields from here on are sent only to a receiver that supports format 2.
	Clock    uint64   `json:"clock,omitzero"` // the sender's wall clock, in Unix milliseconds
	Standing Standing `json:"standing,omitzero"`
	Fetching bool     `json:"fetching,omitzero"` // the sender is fetching a snapshot, and has no use for Accepts
	Differs  bool     `json:"differs,omitzero"`  // the sender has found that the receiver's state differs from its own
	Mine     Mark     `json:"mine,omitzero"`     // the mark of the sender's acceptor
	Yours    Mark     `json:"yours,omitzero"`    // the mark that the sender keeps of the receiver's acceptor

	// In microseconds; see [Link].
	Sent      uint64 `json:"sent,omitzero"`       // the sender's monotonic clock
	Echo      uint64 `json:"echo,omitzero"`       // the receiver's last Sent, plus the time since the sender got it
	RoundTrip uint64 `json:"round_trip,omitzero"` // from the sender to its nearest quorum

	// The fields from here on are sent only in a cluster of format 3.
	Boot     uint64       `json:"boot,omitzero"`     // the sender's boot number
	Heard    uint64       `json:"heard,omitzero"`    // the receiver's boot number, as the sender last heard it
	Recall   paxos.Recall `json:"recall,omitzero"`   // the receiver's latest recall that the sender's acceptor knows of
	Disputed bool         `json:"disputed,omitzero"` // the sender's state is in dispute
	Room
}

// Room describes the space on a node's disk, in bytes. It is all zero if the node's heartbeats do not
// carry it.
type Room struct {
	Spare     uint64 `json:"spare,omitzero"`     // how much the node's state may still grow
	Lacks     uint64 `json:"lacks,omitzero"`     // how much must be freed before the state may grow again
	Exhausted bool   `json:"exhausted,omitzero"` // the remaining space is needed to carry out a trim
	State     uint64 `json:"state,omitzero"`     // about the size of a snapshot of the state
}

// Twin says that a copy of the receiver, with the same ID, runs at Address. It comes from a peer that
// hears that copy, or from the copy itself. It is sent only in a cluster of format 3.
type Twin struct {
	Address string `json:"address"`

	// These are set only by the copy itself: its rank, its boot number, and the receiver's.
	Rank  Rank   `json:"rank,omitzero"`
	Boot  uint64 `json:"boot,omitzero"`
	Heard uint64 `json:"heard,omitzero"` // a match proves that both copies run at the same time
}

// A Rank decides which of two copies of a node stays in service: the one with the higher rank.
type Rank int

// The ranks, lowest first.
const (
	Doubtful  Rank = iota // it may have lost a promise or a vote
	Unchecked             // it has yet to hear what its peers remember of it
	Voted                 // it has been free to vote since it started
)

// Arriving never goes over the wire. The local transport makes it while a long message is coming in, to
// show that the sender is alive: the sender's heartbeats are stuck behind that message.
type Arriving struct {
	PerByte time.Duration // the time that each byte of the message has taken so far
}

// Hello is sent by a node that is in no cluster yet, or that needs a cluster's answer in a [Welcome].
type Hello struct {
	// Founders is the sender's --peers, with the identities it has heard so
	// far and vacant seats for the rest. It is empty from a node that joins.
	Founders paxos.Members `json:"founders,omitempty"`
	// Base is the state that the sender would found the cluster on.
	Base Base `json:"base,omitzero"`
	// Format is the newest format that the sender supports, if the sender is a founder.
	Format uint64 `json:"format,omitzero"`
	// Damaged asks whether the cluster could readmit the sender.
	Damaged bool `json:"damaged,omitzero"`
}

// A Base identifies the state before a cluster's first slot: nothing, or what
// was restored from a backup.
type Base struct {
	Slot paxos.Slot `json:"slot"`
	Hash uint64     `json:"hash"`
}

// Welcome answers a Hello with the cluster that already exists.
type Welcome struct {
	Charter Charter `json:"charter"`
	// Readmits tells a damaged node that the cluster has a quorum without it, and so could admit it
	// again as a new member.
	Readmits bool `json:"readmits,omitzero"`
}

// A Charter is what the founders of a cluster agreed on.
type Charter struct {
	Founders paxos.Members `json:"founders"`
	Base     Base          `json:"base,omitzero"`
	Format   uint64        `json:"format,omitzero"` // the format that the cluster began with; 0 for format 1
}

// Kind implements [paxos.Body].
func (Hello) Kind() string { return "hello" }

// Kind implements [paxos.Body].
func (Welcome) Kind() string { return "welcome" }

// Kind implements [paxos.Body].
func (Twin) Kind() string { return "twin" }

// Kind implements [paxos.Body].
func (Arriving) Kind() string { return "arriving" }
