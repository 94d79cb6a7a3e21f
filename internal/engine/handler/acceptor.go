package handler

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/recall"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

const (
	// maxHeld bounds the bytes of votes that an acceptor holds while its own node is too far behind to
	// trim them. Beyond it, the acceptor ignores Accepts, except for the slots that the node applies next.
	maxHeld      = 64 << 20
	voteOverhead = 128

	// A log that no checkpoint has replaced for this many pings is read back, to find damage early.
	scrubPings = 30
)

// Acceptor is the acceptor's handler. It lets the rules of package acceptor answer, makes
// their promises and votes durable, and only then replies. It is not safe for concurrent use.
type Acceptor struct {
	env      Env
	log      *slog.Logger
	node     journal.Node
	former   paxos.ID
	address  string
	cluster  string // empty until the node has durably entered a cluster; nobody is answered till then
	acceptor recall.Acceptor
	journal  *journal.Journal

	first  paxos.Slot    // the node's first unapplied slot, as last reported
	chosen []paxos.Entry // the chosen slots that are not trimmed, in order
	saved  int           // how many of chosen are in the journal
	held   int           // bytes of votes in the journal
	format uint64        // the cluster's

	learners []listener

	// See [Acceptor.voting].
	peersHeard bool
	ban        journal.VoteBan

	disputedAt   paxos.Slot
	marks        []journal.PeerMark
	marksUnsaved bool

	synced bool // the journal has been synced since the last ping
	pings  int  // how many have come since the journal was replaced or read back

	// For one call of Handle.
	replies  []reply
	replace  bool // the journal must be written anew
	recalled bool // a recall was answered, and must be stored
	idle     bool // see [progress]
	pinged   bool
}

type reply struct {
	address string
	to      paxos.ID
	body    paxos.Body
}

func newAcceptor(c Config, saved journal.Contents, log *journal.Journal, stored replica.Meta) *Acceptor {
	h := &Acceptor{
		env:        c.Env,
		log:        c.Logger,
		node:       saved.Node,
		former:     saved.Former,
		address:    c.Address,
		cluster:    stored.Cluster,
		acceptor:   recall.Acceptor{Acceptor: acceptor.New(saved.Acceptor), Recalls: saved.Recalls},
		journal:    log,
		first:      stored.Applied + 1,
		chosen:     slices.Clone(saved.Chosen),
		saved:      len(saved.Chosen),
		format:     stored.Format,
		ban:        saved.Ban,
		disputedAt: saved.Disputed,
		marks:      saved.Marks,
	}
	h.held = size(h.acceptor.State().Votes)
	return h
}

// Handle takes all that was in the queue, syncs once, and then replies. After
// an error the node must stop: nobody knows what is on the disk.
func (h *Acceptor) Handle(messages []paxos.Message) error {
	for i := range messages {
		h.receive(&messages[i])
	}
	if err := h.save(); err != nil {
		return err
	}
	if h.pinged {
		if err := h.checkDisk(); err != nil {
			return err
		}
		h.send(reply{to: h.node.ID, body: pong{h.voting(), h.ban, h.acceptor.Recalls}})
	}
	for _, r := range h.replies {
		h.send(r)
	}
	clear(h.replies)
	h.replies = h.replies[:0]
	return nil
}

func (h *Acceptor) receive(m *paxos.Message) {
	if p, ok := m.Body.(progress); ok {
		h.replace = h.replace || h.cluster != m.Cluster
		h.cluster, h.first = m.Cluster, m.First
		h.onProgress(p)
		return
	}
	// A message for an earlier identity of this node's name is meant for another acceptor.
	if h.cluster == "" || m.Cluster != h.cluster || m.To != h.node.ID {
		return
	}
	// A recall is answered even under a ban, so that nodes in doubt can recall from each other. But it is
	// ignored until the peers are heard: this node may be a second copy, and a new promise would hide a
	// promise that the node has lost.
	if ask, ok := m.Body.(recall.Ask); ok && h.peersHeard {
		h.recalled = true
		h.replyAfterSync(m, h.acceptor.Answer(ask, h.voting()))
	}
	if !h.voting() {
		return
	}
	switch body := m.Body.(type) {
	case paxos.Prepare:
		h.replyAfterSync(m, h.acceptor.Prepare(body))
	case paxos.Accept:
		if h.held < maxHeld || body.Slot < h.first+paxos.Alpha {
			answer := h.acceptor.Accept(body)
			h.replyAfterSync(m, answer)
			if vote, ok := answer.(paxos.Accepted); ok {
				h.tellLearners(m.From, vote)
			}
		}
	case paxos.Probe:
		// This answer need not wait for the sync. If a vote in it is lost, a read merely waits for more slots than it had to.
		h.send(reply{m.Address, m.From, h.acceptor.Probe(body)})
	}
}

// replyAfterSync keeps the answer to m, if there is one, until after the sync.
func (h *Acceptor) replyAfterSync(m *paxos.Message, answer paxos.Body) {
	if answer != nil {
		h.replies = append(h.replies, reply{m.Address, m.From, answer})
	}
}

// tellLearners sends a vote, after the sync, to the learners other than the proposer's. They
// then need not wait for the Commit. That is worth a message only if the Commit has far to go.
func (h *Acceptor) tellLearners(proposer paxos.ID, vote paxos.Accepted) {
	farProposer := slices.ContainsFunc(h.learners, func(l listener) bool { return l.id == proposer && l.distant })
	for _, l := range h.learners {
		if l.id != proposer && (l.distant || farProposer) {
			h.replies = append(h.replies, reply{l.address, l.id, vote})
		}
	}
}

// voting reports whether the acceptor may promise and vote. It may once the peers have said what they
// remember of it, unless it is banned. A ban comes from [Acceptor.forgotten], or from the proposer-learner
// with any other evidence against the node. It is stored, so a restart does not lift it.
func (h *Acceptor) voting() bool { return h.peersHeard && h.ban == journal.VoteBan{} }

func (h *Acceptor) onProgress(p progress) {
	banned := h.ban.Raise(p.ban)
	if !banned {
		banned = h.ban.Raise(h.forgotten(p.remembered))
	}
	h.replace = h.replace || banned || p.format > h.journal.Format() || p.disputedAt != h.disputedAt && p.format >= 3
	h.idle = h.idle || p.idle
	h.pinged = h.pinged || p.ping || banned // the pong tells the proposer-learner of the ban
	h.format, h.peersHeard, h.disputedAt, h.learners = p.format, p.peersHeard, p.disputedAt, p.learners
	if !slices.Equal(h.marks, p.marks) {
		h.marks, h.marksUnsaved = p.marks, true
	}
	h.addChosen(p.chosen)
	if p.trim > h.acceptor.State().Trimmed {
		h.acceptor.Trim(p.trim)
		h.acceptor.Recalls = slices.DeleteFunc(slices.Clone(h.acceptor.Recalls), func(r paxos.Recall) bool { return slices.Contains(p.gone, r.Ballot.Member) })
		h.chosen = slices.DeleteFunc(h.chosen, func(e paxos.Entry) bool { return e.Slot <= p.trim })
		h.replace = true
	}
}

// forgotten gives a ban if a peer remembers a promise or a vote of this acceptor that the log lacks.
// A missing vote from before the last recall does not count. The recall has either taken up that
// vote's value, or shown that the value was not chosen.
func (h *Acceptor) forgotten(remembered []journal.PeerMark) journal.VoteBan {
	state := h.acceptor.State()
	for _, m := range remembered {
		var what string
		switch vote, _ := h.acceptor.Vote(m.Slot); {
		case m.Slot > state.Trimmed && vote.Ballot.Less(m.Voted) && h.acceptor.Recalls.Of(h.node.ID).Ballot.Less(m.Voted):
			what = fmt.Sprintf("its vote in slot %d", m.Slot)
		case state.Promised.Less(m.Promised):
			what = fmt.Sprintf("its promise of ballot %v", m.Promised)
		default:
			continue
		}
		return journal.VoteBan{Standing: cluster.InDoubt, Reason: fmt.Sprintf("%s remembers %s, which its log lacks", m.Peer.Name(), what)}
	}
	return journal.VoteBan{}
}

func (h *Acceptor) addChosen(entries []paxos.Entry) {
	for _, e := range entries {
		if n := len(h.chosen); n == 0 || h.chosen[n-1].Slot < e.Slot {
			h.chosen = append(h.chosen, e)
		}
	}
}

// save makes every promise and vote durable, in one frame.
func (h *Acceptor) save() (err error) {
	changes := h.acceptor.Unsaved()
	answered := changes.Promised != (paxos.Ballot{}) || len(changes.Votes) > 0 || h.recalled
	// Chosen slots and marks go along with the next vote. They get a sync of their own only on an idle node.
	leftOver := h.saved < len(h.chosen) || h.marksUnsaved && h.format >= 2
	switch {
	case h.replace:
		err = h.rewrite()
	case answered || h.idle && leftOver:
		more := journal.Contents{Acceptor: changes, Chosen: h.chosen[h.saved:]}
		if h.marksUnsaved {
			more.Marks = h.marks
		}
		if h.recalled {
			more.Recalls = h.acceptor.Recalls
		}
		h.held += size(changes.Votes)
		err = h.journal.Append(more)
		h.saved, h.marksUnsaved, h.synced = len(h.chosen), false, true
	}
	h.replace, h.recalled, h.idle = false, false, false
	return err
}

// rewrite replaces the journal with all that the handler holds.
func (h *Acceptor) rewrite() error {
	state := h.acceptor.State()
	h.held, h.saved, h.marksUnsaved, h.synced, h.pings = size(state.Votes), len(h.chosen), false, true, 0
	return h.journal.Replace(journal.Contents{
		Node: h.node, Acceptor: state, Chosen: h.chosen, Format: h.format, Cluster: h.cluster,
		Former: h.former, Ban: h.ban, Marks: h.marks, Recalls: h.acceptor.Recalls, Disputed: h.disputedAt,
	})
}

// checkDisk makes sure that a sync succeeds, on an idle node too. Now and then it
// reads the journal back. Damage that is found that way loses nothing, since all is still in memory.
func (h *Acceptor) checkDisk() error {
	synced := h.synced
	h.pinged, h.synced = false, false
	h.pings++
	if h.pings >= scrubPings {
		h.pings = 0
		err := h.journal.Verify()
		if errors.Is(err, wal.ErrCorrupt) {
			h.log.Error("writing the log again from memory", "error", err)
			return h.rewrite()
		} else if err != nil {
			return err
		}
	}
	if synced {
		return nil
	}
	return h.journal.Probe()
}

// forFormat takes the recalls out of a reply if the log is below format 3. Such a log does not
// store them, and an acceptor must not report what it could forget.
func (h *Acceptor) forFormat(body paxos.Body) paxos.Body {
	if h.journal.Format() >= 3 {
		return body
	}
	switch b := body.(type) {
	case paxos.Promise:
		b.Recalls = nil
		return b
	case recall.Answer:
		b.Recalls, b.Sound, b.Last = nil, false, 0
		return b
	}
	return body
}

func (h *Acceptor) send(r reply) {
	m := paxos.Message{Cluster: h.cluster, From: h.node.ID, To: r.to, Address: h.address, Body: h.forFormat(r.body)}
	if r.to == h.node.ID {
		h.env.ToProposer(m)
	} else {
		h.env.Send(r.address, m)
	}
}

// State gives what the acceptor remembers. It is valid until the next Handle.
func (h *Acceptor) State() acceptor.State { return h.acceptor.State() }

// Close releases the write-ahead log. left is what its queue holds after
// [ProposerLearner.Yield]. If a write fails here, the stop is merely like a crash.
func (h *Acceptor) Close(left []paxos.Message) error {
	// The store is flushed at a stop. Unless the chosen slots reach as far, the next
	// start has no log to give, and a peer that is one slot behind needs a snapshot.
	for _, m := range left {
		if p, ok := m.Body.(progress); ok {
			h.addChosen(p.chosen)
		}
	}
	if h.saved < len(h.chosen) {
		_ = h.journal.Append(journal.Contents{Chosen: h.chosen[h.saved:]})
	}
	// An empty frame proves to the next start that the frame before it was written whole.
	if h.journal.Format() >= 2 {
		_ = h.journal.Append(journal.Contents{})
	}
	return h.journal.Close()
}

func size(votes []paxos.Vote) (bytes int) {
	for _, v := range votes {
		bytes += voteOverhead + len(v.Value.Data)
	}
	return bytes
}
