package handler

import (
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/journal"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

const (
	// maxHeld bounds the bytes of votes that an acceptor holds while its own
	// node is too far behind to trim them.
	maxHeld      = 64 << 20
	voteOverhead = 128
)

// Acceptor is the acceptor's handler. It is not safe for concurrent use.
type Acceptor struct {
	env      Env
	node     journal.Node
	address  string
	cluster  string // it answers nobody until its node is durably in one
	acceptor *acceptor.Acceptor
	journal  *journal.Journal
	line     line

	first  paxos.Slot    // the node's first unapplied slot, or an earlier one
	chosen []paxos.Entry // those above the trimmed slots, in order
	saved  int           // how many of chosen are in the journal
	held   int           // bytes of votes in the journal

	// For one call of Handle.
	replies []reply
	trimmed bool
	idle    bool
}

type reply struct {
	address string
	to      paxos.ID
	body    paxos.Body
}

func newAcceptor(c Config, saved journal.Contents, log *journal.Journal, stored replica.Meta) *Acceptor {
	h := &Acceptor{
		env:      c.Env,
		node:     saved.Node,
		address:  c.Address,
		cluster:  stored.Cluster,
		acceptor: acceptor.New(saved.Acceptor),
		journal:  log,
		first:    stored.Applied + 1,
		chosen:   slices.Clone(saved.Chosen),
		saved:    len(saved.Chosen),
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
	h.line.advance(h.receive)
	if err := h.save(); err != nil {
		return err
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
		h.cluster, h.first = m.Cluster, m.First
		h.onProgress(p)
		return
	}
	// A message for an earlier identity of this name is for another acceptor.
	if h.cluster == "" || m.Cluster != h.cluster || m.To != h.node.ID {
		return
	}
	switch body := m.Body.(type) {
	case paxos.Prepare:
		if !h.line.join(m) {
			h.owe(m, h.acceptor.Prepare(body))
		}
	case paxos.Accept:
		if h.held < maxHeld || body.Slot < h.first+paxos.Alpha {
			h.owe(m, h.acceptor.Accept(body))
		}
		h.line.heard(body.Ballot)
	case paxos.Probe:
		// It need not wait for the sync: a vote that is lost only made it too high.
		h.send(reply{m.Address, m.From, h.acceptor.Probe(body)})
	}
}

// owe keeps the answer to m, if there is one, until after the sync.
func (h *Acceptor) owe(m *paxos.Message, answer paxos.Body) {
	if answer != nil {
		h.replies = append(h.replies, reply{m.Address, m.From, answer})
	}
}

func (h *Acceptor) onProgress(p progress) {
	h.idle = h.idle || p.idle
	for _, e := range p.chosen {
		if n := len(h.chosen); n == 0 || h.chosen[n-1].Slot < e.Slot {
			h.chosen = append(h.chosen, e)
		}
	}
	if p.trim > h.acceptor.State().Trimmed {
		h.acceptor.Trim(p.trim)
		h.chosen = slices.DeleteFunc(h.chosen, func(e paxos.Entry) bool { return e.Slot <= p.trim })
		h.trimmed = true
	}
}

// save makes every promise and vote durable, in one frame.
func (h *Acceptor) save() (err error) {
	changes := h.acceptor.Unsaved()
	switch {
	case h.trimmed:
		state := h.acceptor.State()
		h.held = size(state.Votes)
		err = h.journal.Replace(journal.Contents{Node: h.node, Acceptor: state, Chosen: h.chosen})
		h.saved = len(h.chosen)
	case changes.Promised != (paxos.Ballot{}) || len(changes.Votes) > 0 || h.idle && h.saved < len(h.chosen):
		h.held += size(changes.Votes)
		err = h.journal.Append(journal.Contents{Acceptor: changes, Chosen: h.chosen[h.saved:]})
		h.saved = len(h.chosen)
	}
	h.trimmed, h.idle = false, false
	return err
}

func (h *Acceptor) send(r reply) {
	m := paxos.Message{Cluster: h.cluster, From: h.node.ID, To: r.to, Address: h.address, Body: r.body}
	if r.to == h.node.ID {
		h.env.ToProposer(m)
	} else {
		h.env.Send(r.address, m)
	}
}

// State gives what the acceptor remembers. It is valid until the next Handle.
func (h *Acceptor) State() acceptor.State { return h.acceptor.State() }

// Close releases the write-ahead log.
func (h *Acceptor) Close() error { return h.journal.Close() }

func size(votes []paxos.Vote) (bytes int) {
	for _, v := range votes {
		bytes += voteOverhead + len(v.Value.Data)
	}
	return bytes
}
