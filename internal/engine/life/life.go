// Package life decides what a node may do, and above all when it may vote.
//
// A node has two states. Its seat is its relation to the cluster's membership. Its memory is whether
// its disk can be trusted to hold every promise and vote that it has made, which Paxos takes for
// granted. The node's rights, the reason why it is not ready, and the standing that it shows and stores
// all follow from those two, by the table called states.
//
// A node may vote when its memory is [Sound], its seat is not [Removed], and its disk is not stalled;
// see [Life.May]. Its vote then counts in each membership that gives its ID a weight.
//
// Every start begins in [Checking], because a disk that was rolled back or cloned looks intact from
// within. Peers remember the highest promise and the latest vote that they have heard from the node,
// and repeat them in their heartbeats. If the node's log holds all of that, the node becomes Sound. If
// not, or if the log is a copy or may have lost its end, the node is [InDoubt]. It then recovers its
// votes from the other voters (package recall), and is Checking again; only an operator's "paxosd
// trust" can skip that. A node that starts for the first time has nothing to check, and is Sound at
// once.
//
// The acceptor runs on its own goroutine, and so has a gate of its own for the memory: it answers no
// Prepare, Accept or Probe until [Facts.PeersHeard] is true, and none under the ban that [Life.Stored]
// gives, which the log keeps through restarts. The seat and a stall need no gate: quorums are counted
// by membership, and a reply waits for its sync.
//
// The package is pure. The handler sets the [Facts], calls [Life.Step], and carries out the action of
// each edge.
package life

import (
	"fmt"

	"paxosd/internal/engine/cluster"
)

// A State is a seat or a memory.
type State int

// The four seats, and then the eight memories.
const (
	Outside State = iota + 1 // the node is in no cluster
	Joining                  // it follows a cluster's log, but is not yet a member
	Member                   // the membership in force has its ID
	Removed                  // it was removed from the membership, or replaced

	Checking     // the node has just started, and has yet to compare its log with what its peers remember
	Sound        // its log holds every promise and vote that it has made
	InDoubt      // its log may lack a promise or a vote
	Recalling    // it is in doubt, and is recovering its votes from the other voters
	Duplicate    // another copy of the same data directory runs, and that copy stays
	Damaged      // its log or its state cannot be used
	Contradicted // its state differs from that of so many voters that no quorum can share it
	Superseded   // its cluster was founded anew by members of an older cluster that lost their disks
)

// A Right is something that a node may do, if both its seat and its memory allow it.
type Right int

// The rights.
const (
	Vote    Right = 1 << iota // count itself towards a quorum
	Propose                   // start ballots, make batches, and send probes for reads
	Queue                     // hold requests until it can serve them
	Learn                     // apply chosen values, and serve the log to peers
	CatchUp                   // ask for the log or a snapshot
	Share                     // give its state to a peer or a reader
	Speak                     // send heartbeats

	follow = Queue | Learn | CatchUp | Share | Speak
	all    = follow | Vote | Propose
)

// states has the rights and the standings of each state.
var states = [...]struct {
	name     string
	rights   Right
	standing cluster.Standing // what the node tells its peers and its metrics
	stored   cluster.Standing // what its log keeps through a restart
}{
	Outside: {name: "outside", rights: all},
	Joining: {name: "joining", rights: all},
	Member:  {name: "member", rights: all},
	Removed: {name: "removed", rights: Learn | Share | Speak},

	Checking:     {"checking", follow, cluster.Starting, cluster.Good},
	Sound:        {"sound", all, cluster.Good, cluster.Good},
	InDoubt:      {"in doubt", follow, cluster.InDoubt, cluster.InDoubt},
	Recalling:    {"recalling", follow, cluster.InDoubt, cluster.InDoubt},
	Duplicate:    {"duplicate", 0, cluster.Duplicate, cluster.InDoubt},
	Damaged:      {"damaged", 0, cluster.Damaged, cluster.Good},
	Contradicted: {"contradicted", Speak, cluster.Contradicted, cluster.Contradicted},
	Superseded:   {"superseded", Speak, cluster.Superseded, cluster.Superseded},
}

func (s State) String() string { return states[s].name }

// An Action is what the handler must do on an edge.
type Action int

// The actions.
const (
	Nothing Action = iota
	Doubt          // stop proposing, and store the standing
	Halt           // as Doubt, and also refuse all requests
	Leave          // refuse all requests
	Reopen         // close the handlers, and open them again on the mended log and state
)

// An Edge is a step from one state to another.
type Edge struct {
	From, To State
	Action   Action
}

func (e Edge) String() string { return fmt.Sprintf("%v → %v", e.From, e.To) }

// Edges has every step that a node may take. Each start begins at Outside and Checking.
var Edges = [...]Edge{
	{Outside, Joining, Nothing}, {Outside, Member, Nothing}, {Outside, Removed, Leave},
	{Joining, Member, Nothing}, {Joining, Removed, Leave},
	{Member, Removed, Leave},

	{Checking, Sound, Nothing}, {Checking, InDoubt, Doubt}, {Checking, Damaged, Halt},
	{Sound, InDoubt, Doubt},
	{InDoubt, Recalling, Nothing},
	{Recalling, InDoubt, Nothing}, {Recalling, Checking, Reopen},
	{Damaged, Checking, Reopen},

	{Checking, Duplicate, Halt}, {Checking, Contradicted, Halt}, {Checking, Superseded, Halt},
	{Sound, Duplicate, Halt}, {Sound, Contradicted, Halt}, {Sound, Superseded, Halt},
	{InDoubt, Duplicate, Halt}, {InDoubt, Contradicted, Halt}, {InDoubt, Superseded, Halt},
	{Recalling, Duplicate, Halt}, {Recalling, Contradicted, Halt}, {Recalling, Superseded, Halt},
}

// Facts are what the handler has found out.
type Facts struct {
	Entered bool // the node is in a cluster
	Seated  bool // the membership in force has the node's ID
	Retired bool // the node has been removed or replaced

	// PeersHeard says that every other voter has told what it remembers of this node, or that the wait for
	// the silent ones has run out.
	PeersHeard bool
	// LogChecked says that the acceptor has found all that the peers remember in its log, and is under no
	// ban.
	LogChecked bool
	// CanRecall says that the node has caught up, and reaches enough voters for a recall to end.
	CanRecall bool
	// Mended says that the recall is done, or that the damaged log or state has been set aside.
	Mended bool

	// These two can change in any state, and only take rights away.
	Stalled  bool // the node's disk does not finish a sync
	Disputed bool // its state differs from a peer's, and no quorum is known to share it

	evidence State // the bad memory state that [Life.NoteEvidence] has recorded; 0 if none
}

// seat gives the seat that the facts call for.
func (f Facts) seat() State {
	switch {
	case f.Retired:
		return Removed
	case f.Seated:
		return Member
	case f.Entered:
		return Joining
	}
	return Outside
}

// memory gives the memory that the facts call for. Evidence against the node outweighs LogChecked.
func (f Facts) memory() State {
	switch {
	case f.Mended:
		return Checking
	case f.evidence == InDoubt && f.CanRecall:
		return Recalling
	case f.evidence != 0:
		return f.evidence
	case f.LogChecked:
		return Sound
	}
	return Checking
}

// A Life is a node's seat and memory, from when its handlers open until they close.
type Life struct {
	Facts
	seat, memory State
	reason       string
}

// New gives the life of a node that starts.
func New() Life { return Life{seat: Outside, memory: Checking} }

// Step takes one edge that the facts call for, and gives the zero Edge if they call for none. An
// edge that is not in the table is a broken invariant, and the node must stop.
func (l *Life) Step() (Edge, error) {
	state, to := &l.memory, l.Facts.memory()
	if *state == to {
		state, to = &l.seat, l.Facts.seat()
	}
	if *state == to {
		return Edge{}, nil
	}
	for _, e := range Edges {
		if e.From == *state && e.To == to {
			*state = to
			return e, nil
		}
	}
	return Edge{}, fmt.Errorf("a bug: a node that is %v cannot become %v", *state, to)
}

// NoteEvidence records evidence that the node's memory is in the bad state of. Evidence of [InDoubt] gives
// way to evidence of any other state, which is final for this Life.
func (l *Life) NoteEvidence(of State, reason string) {
	if l.evidence == 0 || l.evidence == InDoubt && of != InDoubt {
		l.evidence, l.reason = of, reason
	}
}

// NoteStoredEvidence is NoteEvidence for a standing that the node's log has stored. It ignores [cluster.Good].
func (l *Life) NoteStoredEvidence(stored cluster.Standing, reason string) {
	for _, s := range [...]State{InDoubt, Contradicted, Superseded} {
		if states[s].stored == stored {
			l.NoteEvidence(s, reason)
		}
	}
}

// Is reports whether s is the node's seat or its memory.
func (l *Life) Is(s State) bool { return l.seat == s || l.memory == s }

// May reports whether the node has a right: both its seat and its memory must grant the right, and no
// fact may take it away.
func (l *Life) May(r Right) bool {
	rights := states[l.seat].rights & states[l.memory].rights
	if l.Stalled {
		rights &^= Vote
	}
	if l.Disputed {
		rights &^= Propose | Share
	}
	if !l.PeersHeard { // a snapshot would hide a loss or a difference that the peers are about to reveal
		rights &^= CatchUp
	}
	return rights&r != 0
}

// Standing is what the node shows to its peers and in its metrics.
func (l *Life) Standing() cluster.Standing {
	if l.memory == Sound && l.Stalled {
		return cluster.Stalled
	}
	return states[l.memory].standing
}

// Stored gives the standing that must outlast a restart, and its reason.
func (l *Life) Stored() (cluster.Standing, string) {
	if stored := states[l.memory].stored; stored != cluster.Good {
		return stored, l.reason
	}
	return cluster.Good, ""
}

// Obstacle says why the node's state keeps it from serving, or gives "".
func (l *Life) Obstacle() string {
	switch doubts := l.memory == InDoubt || l.memory == Recalling; {
	case l.memory != Checking && l.memory != Sound && !doubts:
		return fmt.Sprintf("%v: %s", l.memory, l.reason)
	case l.seat == Removed:
		return "this node was removed from the cluster, or replaced; to come back it must join with an empty data directory"
	case l.Disputed:
		return "in dispute: replicas differ, and this node gives its state to nobody until a quorum is seen to share it"
	case doubts:
		return "in doubt: " + l.reason + ". It votes again when it has heard enough of the other voters"
	}
	return ""
}
