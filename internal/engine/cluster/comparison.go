package cluster

import "paxosd/paxos"

// A Digest is a node's running hash of all the slots below First.
type Digest struct {
	First paxos.Slot
	Hash  uint64
}

// A verdict is what this node has found by comparing a peer's hash with its own.
type verdict int

const (
	noDifference verdict = iota
	differs
	// differedBefore is for a peer that has restarted since it differed. It may have a good data
	// directory now, or the same one as before. So this node takes no log or snapshot from the peer,
	// but the old difference halts neither node.
	differedBefore
)

// A Comparison is how a peer's state compares with this node's.
type Comparison struct {
	Disputed bool   // the peer says that its state is in dispute
	Ahead    Digest // a digest from the peer, kept until this node has applied as far and can compare it

	verdict   verdict    // what this node has found
	accuses   bool       // the peer says that this node's state differs
	agreed    paxos.Slot // the First of the peer's latest digest that matched this node's
	disagreed bool       // what Disagrees gave after the last heartbeat
}

// Disagrees reports whether either node has found the other's state to differ, and no match has followed.
func (c *Comparison) Disagrees() bool { return c.verdict != noDifference || c.accuses }

// Contradicts reports whether the difference is known of the peer's present incarnation, and not only
// of an earlier one.
func (c *Comparison) Contradicts() bool { return c.verdict == differs || c.accuses }

// AgreesAt reports whether the peer shares this node's state of the slots below first.
func (c *Comparison) AgreesAt(first paxos.Slot) bool { return c.agreed >= first && !c.Disagrees() }

// MustBeTold reports whether heartbeats must tell the peer that its state differs. first is this node's
// first unapplied slot. A peer that differed, and has restarted ahead of this node, is told too: it may
// have forgotten its dispute, and cannot be compared again yet.
func (c *Comparison) MustBeTold(first paxos.Slot) bool {
	return c.verdict == differs || c.verdict == differedBefore && c.Ahead.First > first
}

func (c *Comparison) onRestart() {
	if c.Disagrees() {
		c.verdict = differedBefore
	}
	c.agreed, c.Ahead = 0, Digest{}
}

// Compare checks the digest told, from the peer's heartbeat, against this node's history. first is this
// node's first unapplied slot. own gives this node's digest for a First, or a digest with another First
// if the node has none for it.
//
// mismatch is the First at which a new difference was found, or 0. begun reports whether Disagrees has
// just become true, by the finding of either node, or there is a new mismatch.
func (c *Comparison) Compare(told Digest, first paxos.Slot, own func(paxos.Slot) Digest) (mismatch paxos.Slot, begun bool) {
	var earlier Digest
	if c.Ahead.First <= first {
		earlier, c.Ahead = c.Ahead, told
	}
	for _, theirs := range [...]Digest{earlier, told} {
		switch ours := own(theirs.First); {
		case theirs.First == 0 || ours.First != theirs.First:
		case ours.Hash == theirs.Hash:
			c.verdict, c.agreed = noDifference, theirs.First
		case c.verdict != differs:
			c.verdict, c.disagreed, mismatch = differs, false, theirs.First
		}
	}
	begun = c.Disagrees() && !c.disagreed
	c.disagreed = c.Disagrees()
	return mismatch, begun
}
