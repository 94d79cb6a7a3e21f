package handler

import (
	"paxosd/internal/journal"
	"paxosd/paxos"
)

const (
	// DefaultCheckpointSlots is how many slots pass between checkpoints, unless
	// their values come to checkpointBytes sooner.
	DefaultCheckpointSlots = 4096
	checkpointBytes        = 8 << 20

	// The write-ahead log keeps a short tail behind a checkpoint, so that after a
	// restart a peer that is only just behind needs no snapshot.
	walTailSlots = 64
	walTailBytes = 1 << 20

	// The learner keeps a longer one in memory, of this many checkpoints. Of what
	// every peer has applied it keeps only a margin, for one that restarts.
	memoryCheckpoints = 8
	memoryBytes       = 24 << 20
	marginBytes       = 4 << 20

	// The acceptor is told of chosen slots when this many have gathered.
	reportSlots = 64
)

// checkpoint bounds the log: the store is flushed, and then the slots that it
// holds are forgotten.
type checkpoint struct {
	stored  paxos.Slot // the store is durable through this slot
	trim    paxos.Slot // the acceptor may forget through this one
	running bool
	bytes   int // applied since the last one began

	chosen    []paxos.Entry // what the acceptor has not been told
	lastPulse paxos.Slot    // the slot that was applied at the last heartbeat
}

func (c *checkpoint) note(e paxos.Entry) {
	c.bytes += len(e.Value.Data)
	c.chosen = append(c.chosen, e)
}

// idle reports whether nothing was applied since it was last asked.
func (c *checkpoint) idle(applied paxos.Slot) bool {
	idle := applied == c.lastPulse
	c.lastPulse = applied
	return idle
}

func (h *ProposerLearner) tickCheckpoint() {
	c, applied := &h.checkpoint, h.replica.Applied
	if len(c.chosen) >= reportSlots {
		h.report(false)
	}
	// The last slot of an old membership is stored at once, so that the new one
	// can do without the old.
	handover := h.replica.Schedule.Latest().From - 1
	due := applied-c.stored >= paxos.Slot(h.config.CheckpointSlots) || c.bytes >= checkpointBytes ||
		c.stored < handover && handover <= applied ||
		c.stored < applied && h.standing.now.Halted() // its acceptor stores no more
	if due && !c.running {
		c.running, c.bytes = true, 0
		h.env.Checkpoint(Checkpointed{Slot: applied})
	}
}

func (h *ProposerLearner) onCheckpointed(m Checkpointed) {
	h.checkpoint.running = false
	h.status.Checkpoints++
	if m.Slot > h.checkpoint.stored {
		h.onStored(m.Slot)
	}
}

func (h *ProposerLearner) onStored(stored paxos.Slot) {
	c, interval := &h.checkpoint, paxos.Slot(h.config.CheckpointSlots)
	c.stored = stored
	c.trim = max(c.trim, h.learner.Cut(back(stored, min(interval, walTailSlots)), stored, walTailBytes))
	h.report(false)

	// A peer that is catching up keeps its part of the log alive, within the bytes.
	start, everywhere := back(stored, memoryCheckpoints*interval), h.replica.Applied
	for _, p := range h.peers.All() {
		if p.Reachable && h.learner.Holds(p.First) {
			start = min(start, p.First)
		}
		everywhere = min(everywhere, max(p.First, 1)-1)
	}
	cut := max(h.learner.Cut(start, h.replica.Applied, memoryBytes), h.learner.Cut(start, everywhere, marginBytes))
	h.learner.Trim(min(stored, cut))
}

// back gives the first of the n slots that end with last.
func back(last, n paxos.Slot) paxos.Slot { return last - min(last, n) + 1 }

// report tells the acceptor how far the node has come.
func (h *ProposerLearner) report(idle bool) {
	p := progress{
		chosen: h.checkpoint.chosen, trim: h.checkpoint.trim, idle: idle, format: h.replica.Format,
		listened: h.standing.listened, bar: h.standing.bar, ping: h.standing.ping(h.clock.Now),
	}
	members := h.replica.Schedule.Latest().Members
	for _, peer := range h.peers.All() {
		// One with another history comes too late. It would only cost this side a vote.
		if peer.Reachable && !peer.Disagrees() {
			p.testimony = append(p.testimony, journal.PeerMark{Peer: peer.ID, Mark: peer.Recalls})
		}
		if members.Has(peer.ID) {
			p.marks = append(p.marks, journal.PeerMark{Peer: peer.ID, Mark: peer.Mark})
		}
	}
	m := paxos.Message{To: h.self, Body: p}
	h.seal(&m)
	h.env.ToAcceptor(m)
	h.checkpoint.chosen = nil
}
