package paxos

import "fmt"

// A Slot is a position in the log, and one instance of Paxos. The first is 1.
type Slot uint64

// Alpha is how far a proposer may run ahead: it uses slot i only when it knows
// every slot through i-Alpha. That is why a membership chosen in slot i can
// govern from slot i+Alpha. It is part of the meaning of a stored log, and so
// can never change.
const Alpha Slot = 8

// A Value is what a slot holds. The zero Value is the no-op that fills a hole.
// Data is never modified once the Value exists, so it is shared freely.
type Value struct {
	ID   ValueID `json:"id,omitzero"`
	Data []byte  `json:"data,omitempty"`
}

// IsNoop reports whether v only fills a hole.
func (v Value) IsNoop() bool { return v.ID == ValueID{} }

// A ValueID names a value: two values with the same ID are the same value.
type ValueID struct {
	Origin ID     `json:"origin"` // the node whose clients wait for it
	Boot   uint64 `json:"boot"`   // the boot number of that node when it made the value
	Seq    uint64 `json:"seq"`    // counts from 1 in each incarnation
}

// String gives the origin's name, boot and sequence number, as in "n2/1/40".
func (id ValueID) String() string {
	if id == (ValueID{}) {
		return "no-op"
	}
	return fmt.Sprintf("%s/%d/%d", id.Origin.Name(), starts(id.Boot), id.Seq)
}

// A Vote is a proposal that an acceptor has accepted.
type Vote struct {
	Slot   Slot   `json:"slot"`
	Ballot Ballot `json:"ballot"`
	Value  Value  `json:"value,omitzero"`
}

// An Entry is a slot with the value chosen for it.
type Entry struct {
	Slot  Slot  `json:"slot"`
	Value Value `json:"value,omitzero"`
}
