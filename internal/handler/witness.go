package handler

import (
	"fmt"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/cluster"
	"paxosd/internal/journal"
	"paxosd/paxos"
)

// witness is how acceptors find out that one of them has forgotten, though its disk
// looks whole. Each stores the marks of the others, and holds theirs against itself.
type witness struct {
	listened bool // the peers have had their chance to testify since the start
	bar      journal.Bar
	settled  paxos.Ballot

	marks   []journal.PeerMark
	unsaved bool
}

func (w *witness) voting() bool { return w.listened && w.bar == journal.Bar{} }

// hear reports whether p brings a new bar.
func (w *witness) hear(p progress, a *acceptor.Acceptor) (barred bool) {
	bar := p.bar
	for _, t := range p.testimony {
		if what := w.forgotten(t.Mark, a); what != "" && bar == (journal.Bar{}) {
			bar = journal.Bar{Standing: cluster.InDoubt, Reason: fmt.Sprintf("%s remembers %s, which its log lacks", t.Peer.Name(), what)}
		}
	}
	if !slices.Equal(w.marks, p.marks) {
		w.marks, w.unsaved = p.marks, true
	}
	w.listened = w.listened || p.listened
	return raise(&w.bar, bar)
}

func (w *witness) forgotten(m cluster.Mark, a *acceptor.Acceptor) string {
	state := a.State()
	vote, _ := a.Vote(m.Slot)
	switch {
	case m.Slot > state.Trimmed && vote.Ballot.Less(m.Voted) && w.settled.Less(m.Voted):
		return fmt.Sprintf("its vote in slot %d", m.Slot)
	case state.Promised.Less(m.Promised):
		return fmt.Sprintf("its promise of ballot %v", m.Promised)
	}
	return ""
}

// raise sets a bar, unless one that is as grave stands already.
func raise(bar *journal.Bar, to journal.Bar) bool {
	if to.Standing == cluster.Good || bar.Standing.Halted() || bar.Standing == to.Standing {
		return false
	}
	*bar = to
	return true
}
