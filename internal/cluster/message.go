package cluster

import "paxosd/paxos"

// Hello is sent by a node that is in no cluster yet.
type Hello struct {
	// Founders is the sender's --peers, with the identities it has heard so
	// far and vacant seats for the rest. It is empty from a node that joins.
	Founders paxos.Members `json:"founders,omitempty"`
	// Base is the state that the sender would found the cluster on.
	Base Base `json:"base,omitzero"`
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
}

// A Charter is what the founders of a cluster agreed on.
type Charter struct {
	Founders paxos.Members `json:"founders"`
	Base     Base          `json:"base,omitzero"`
}

// Kind implements [paxos.Body].
func (Hello) Kind() string { return "hello" }

// Kind implements [paxos.Body].
func (Welcome) Kind() string { return "welcome" }
