package cluster

// A Standing is whether a running node counts towards quorums and, if it does not, why. Package life
// decides it.
type Standing string

// The standings are sent to peers, and some are stored.
const (
	Good         Standing = ""
	Starting     Standing = "starting"     // its peers have yet to say what they remember of it
	Stalled      Standing = "stalled"      // its disk does not finish a sync
	InDoubt      Standing = "in_doubt"     // it may have forgotten a promise or a vote
	Duplicate    Standing = "duplicate"    // another copy of it runs
	Damaged      Standing = "damaged"      // its log or its state cannot be used
	Contradicted Standing = "contradicted" // its state is not that of the others
	Superseded   Standing = "superseded"   // its cluster was founded anew by members of an older cluster that lost their disks
)

// Standings lists all but Good.
var Standings = []Standing{Starting, Stalled, InDoubt, Duplicate, Damaged, Contradicted, Superseded}

// Halted reports whether the node serves nothing, and waits for an operator.
func (s Standing) Halted() bool { return s == Duplicate || s == Contradicted || s == Superseded }

// Banned reports whether the node cannot vote again without the help of the other nodes or of an
// operator.
func (s Standing) Banned() bool { return s == InDoubt || s == Damaged || s.Halted() }

// Describe completes a sentence that begins with the node's name.
func (s Standing) Describe() string {
	switch s {
	case Stalled:
		return "has a stalled disk"
	case InDoubt:
		return "is in doubt"
	}
	return "is " + string(s)
}
