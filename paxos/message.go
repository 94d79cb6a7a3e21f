package paxos

// A Message is a body in its envelope. Roles fill in To and Body; the node that
// sends the message fills in the rest.
type Message struct {
	Cluster string // empty only while the sender is in no cluster
	From    ID
	To      ID     // empty only when the sender knows no more than an address
	Address string // where the sender can be reached
	First   Slot   // the first slot that the sender does not know to be chosen
	Body    Body
}

// A Body is the content of a message.
type Body interface {
	// Kind names the body's type on the wire, in metrics and in traces.
	Kind() string
}

// An Outbox collects the messages that a role wants sent.
type Outbox []Message

// Send adds one message.
func (o *Outbox) Send(to ID, body Body) { *o = append(*o, Message{To: to, Body: body}) }

// Broadcast adds a message for each member, except for vacant seats.
func (o *Outbox) Broadcast(members Members, body Body) {
	for _, m := range members {
		if !m.ID.Vacant() {
			o.Send(m.ID, body)
		}
	}
}

// PageBytes bounds the values in a [Promise] or a [Chosen]. A page ends with
// the value that takes it past this size.
const PageBytes = 1 << 20

// PageSlots bounds the number of slots in a [Promise] or a [Chosen].
const PageSlots = 256

// Prepare (phase 1a) asks an acceptor to refuse every lower ballot, in all
// slots, and to report its votes from slot From on.
type Prepare struct {
	Ballot Ballot `json:"ballot"`
	From   Slot   `json:"from"`
	// After asks the acceptor to put this Prepare off until the ballot After has sent an Accept. Only
	// nodes of format 1 set or obey it, and safety does not depend on it.
	After Ballot `json:"after,omitzero"`
}

// Promise (phase 1b) grants a Prepare. Votes holds the acceptor's latest vote in each slot from From up
// to Until in which it has voted. The promise says nothing of votes in other slots: earlier slots may
// be trimmed, and later ones may not have fitted in the page.
type Promise struct {
	Ballot Ballot `json:"ballot"`
	From   Slot   `json:"from"`
	Until  Slot   `json:"until,omitzero"` // the first slot left out; 0 if none is
	Votes  []Vote `json:"votes,omitempty"`
	// Recalls has the recalls that the acceptor has answered, and its own.
	Recalls Recalls `json:"recalls,omitempty"`
}

// Covers reports whether slot is in the range that p reports on. Only then does the lack of a vote in p
// mean that the acceptor has not voted in slot.
func (p Promise) Covers(slot Slot) bool {
	return p.From <= slot && (p.Until == 0 || slot < p.Until)
}

// Accept (phase 2a) asks an acceptor to vote for Value in Slot. It also acts as
// a [Commit] of the same Ballot and First.
type Accept struct {
	Ballot Ballot `json:"ballot"`
	Slot   Slot   `json:"slot"`
	Value  Value  `json:"value,omitzero"`
	First  Slot   `json:"first"`
}

// Accepted (phase 2b) says that the acceptor's vote is durable.
type Accepted struct {
	Ballot Ballot `json:"ballot"`
	Slot   Slot   `json:"slot"`
}

// Refusal answers a Prepare or an Accept whose ballot is below the one that the acceptor has promised.
type Refusal struct {
	Promised Ballot `json:"promised"`
}

// Commit says that whatever was proposed under Ballot in a slot below First is
// chosen. It says nothing of proposals under other ballots.
type Commit struct {
	Ballot Ballot `json:"ballot"`
	First  Slot   `json:"first"`
}

// Fetch asks a learner for the chosen values from slot From on.
type Fetch struct {
	From Slot `json:"from"`
}

// Chosen answers a Fetch with a page of the log.
type Chosen struct {
	Entries []Entry `json:"entries"`
}

// Trimmed answers a Fetch for slots that are now only in a snapshot.
type Trimmed struct {
	Through Slot `json:"through"`
}

// A ProbeID names one round of probes by one node.
type ProbeID struct {
	Boot uint64 `json:"boot"`
	Seq  uint64 `json:"seq"`
}

// Probe asks an acceptor for the highest slot that it has voted in. A linearizable read waits for the
// highest slot that a quorum reports.
type Probe struct {
	ID ProbeID `json:"id"`
}

// Probed answers a Probe.
type Probed struct {
	ID      ProbeID `json:"id"`
	Highest Slot    `json:"highest"`
}

// Forward hands a value to a peer, to propose it or to pass it on.
type Forward struct {
	Value Value `json:"value"`
	// Relayed keeps a node of format 1 from passing the value on a second time.
	Relayed bool `json:"relayed,omitzero"`
	// Tell asks for a [Chosen] once the value is chosen: the sender may get no Commit.
	Tell bool `json:"tell,omitzero"`
}

// Handover asks a peer to take the lead from a leader that is stopping, or is too slow.
type Handover struct {
	Claim Ballot `json:"claim"`
}

// Heartbeat is what each node sends to its peers at regular intervals. Progress depends on heartbeats;
// which values are chosen does not.
type Heartbeat struct {
	Hears   bool   `json:"hears,omitzero"`  // the sender hears the receiver
	Ballot  Ballot `json:"ballot,omitzero"` // the highest ballot that the sender has seen
	Leader  Ballot `json:"leader,omitzero"` // the leader's claim, if the sender leads or hears the leader directly
	Highest Slot   `json:"highest"`         // the highest slot that the sender knows to be in use
	Stored  Slot   `json:"stored"`          // the slot of the sender's last checkpoint
	Hash    uint64 `json:"hash"`            // running hash of the slots that the sender has applied, those below [Message.First]
}

// Kind implements [Body].
func (Prepare) Kind() string { return "prepare" }

// Kind implements [Body].
func (Promise) Kind() string { return "promise" }

// Kind implements [Body].
func (Accept) Kind() string { return "accept" }

// Kind implements [Body].
func (Accepted) Kind() string { return "accepted" }

// Kind implements [Body].
func (Refusal) Kind() string { return "refusal" }

// Kind implements [Body].
func (Commit) Kind() string { return "commit" }

// Kind implements [Body].
func (Fetch) Kind() string { return "fetch" }

// Kind implements [Body].
func (Chosen) Kind() string { return "chosen" }

// Kind implements [Body].
func (Trimmed) Kind() string { return "trimmed" }

// Kind implements [Body].
func (Probe) Kind() string { return "probe" }

// Kind implements [Body].
func (Probed) Kind() string { return "probed" }

// Kind implements [Body].
func (Forward) Kind() string { return "forward" }

// Kind implements [Body].
func (Handover) Kind() string { return "handover" }

// Kind implements [Body].
func (Heartbeat) Kind() string { return "heartbeat" }
