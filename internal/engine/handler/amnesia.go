package handler

import (
	"fmt"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/paxos"
)

// amnesiaCheck is how acceptors find out that one of them has forgotten, though its disk
// looks whole. Each stores the marks of the others, and holds theirs against itself.
type amnesiaCheck struct {
	peersHeard bool // since the start, the peers have had their chance to say what they remember
	ban        journal.VoteBan
	doubtEnded paxos.Ballot

	marks   []journal.PeerMark
	unsaved bool
}

func (c *amnesiaCheck) voting() bool { return c.peersHeard && c.ban == journal.VoteBan{} }

// onProgress reports whether p brings a new ban.
func (c *amnesiaCheck) onProgress(p progress, a *acceptor.Acceptor) (banned bool) {
	ban := p.ban
	for _, t := range p.remembered {
		if what := c.forgotten(t.Mark, a); what != "" && ban == (journal.VoteBan{}) {
			ban = journal.VoteBan{Standing: cluster.InDoubt, Reason: fmt.Sprintf("%s remembers %s, which its log lacks", t.Peer.Name(), what)}
		}
	}
	if !slices.Equal(c.marks, p.marks) {
		c.marks, c.unsaved = p.marks, true
	}
	c.peersHeard = c.peersHeard || p.peersHeard
	return raiseBan(&c.ban, ban)
}

func (c *amnesiaCheck) forgotten(m cluster.Mark, a *acceptor.Acceptor) string {
	state := a.State()
	vote, _ := a.Vote(m.Slot)
	switch {
	case m.Slot > state.Trimmed && vote.Ballot.Less(m.Voted) && c.doubtEnded.Less(m.Voted):
		return fmt.Sprintf("its vote in slot %d", m.Slot)
	case state.Promised.Less(m.Promised):
		return fmt.Sprintf("its promise of ballot %v", m.Promised)
	}
	return ""
}

// raiseBan sets a ban, unless one that is as grave stands already.
func raiseBan(ban *journal.VoteBan, to journal.VoteBan) bool {
	if to.Standing == cluster.Good || ban.Standing.Halted() || ban.Standing == to.Standing {
		return false
	}
	*ban = to
	return true
}
