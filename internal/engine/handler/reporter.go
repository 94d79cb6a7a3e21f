package handler

import (
	"paxosd/internal/engine/journal"
	"paxosd/paxos"
)

// reportSlots is how many chosen slots may gather before the acceptor is told of them.
const reportSlots = 64

// reporter tells this node's acceptor how far the node has come; see [progress].
type reporter struct {
	*shared
	standing *standing

	chosen      []paxos.Entry // what the acceptor has not been told
	trim        paxos.Slot    // it may forget through this slot
	atHeartbeat paxos.Slot    // the slot that was applied at the last heartbeat
}

func (r *reporter) onApplied(e paxos.Entry) { r.chosen = append(r.chosen, e) }

// onSnapshot drops the slots that the store now holds durably.
func (r *reporter) onSnapshot() { r.chosen = nil }

func (r *reporter) allowTrim(through paxos.Slot) {
	r.trim = max(r.trim, through)
	r.report()
}

func (r *reporter) tick() {
	if len(r.chosen) >= reportSlots {
		r.report()
	}
}

func (r *reporter) finish() {
	if len(r.chosen) > 0 {
		r.report()
	}
}

func (r *reporter) report() { r.send(false) }

// reportOnHeartbeat also says whether nothing was applied since the last one.
func (r *reporter) reportOnHeartbeat() {
	r.send(r.replica.Applied == r.atHeartbeat)
	r.atHeartbeat = r.replica.Applied
}

func (r *reporter) send(idle bool) {
	p := progress{chosen: r.chosen, trim: r.trim, idle: idle, format: r.replica.Format}
	r.standing.tell(&p)
	members := r.latestMembers()
	for _, peer := range r.peers.All() {
		// One with another history comes too late. It would only cost this side a vote.
		if peer.Reachable && !peer.Disagrees() {
			p.remembered = append(p.remembered, journal.PeerMark{Peer: peer.ID, Mark: peer.Remembers})
		}
		if members.Has(peer.ID) {
			p.marks = append(p.marks, journal.PeerMark{Peer: peer.ID, Mark: peer.Mark})
		}
	}
	m := paxos.Message{To: r.self, Body: p}
	r.seal(&m)
	r.env.ToAcceptor(m)
	r.chosen = nil
}
