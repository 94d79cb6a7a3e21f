package handler

import (
	"paxosd/learner"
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

	// The learner keeps a longer tail in memory: the slots of memoryCheckpoints checkpoints, up to
	// memoryBytes. Of the slots that every peer has applied, it keeps only marginBytes. Those are for a
	// peer that crashes, and so falls back to an earlier slot.
	memoryCheckpoints = 8
	memoryBytes       = 24 << 20
	marginBytes       = 4 << 20
)

// Checkpointed says that the store is durable through Slot.
type Checkpointed struct{ Slot paxos.Slot }

// Kind implements [paxos.Body].
func (Checkpointed) Kind() string { return "checkpointed" }

// checkpoints bounds the log. The store is flushed, and only then are the slots that it holds trimmed.
type checkpoints struct {
	interval paxos.Slot

	stored   paxos.Slot // the store is durable through this slot
	running  bool
	bytes    int // applied since the last checkpoint began
	finished uint64
}

func (c *checkpoints) onApplied(e paxos.Entry) { c.bytes += len(e.Value.Data) }

func (c *checkpoints) due(v view) bool {
	// The last slot of an old membership is stored at once, so that the new members
	// can do without the old ones.
	lastOfOld := v.Schedule.Latest().From - 1
	return !c.running && (v.Applied-c.stored >= c.interval || c.bytes >= checkpointBytes || c.stored < lastOfOld && lastOfOld <= v.Applied)
}

// walCut gives the last slot that the write-ahead log may forget.
func (c *checkpoints) walCut(l *learner.Learner) paxos.Slot {
	return l.Cut(firstOfLast(c.stored, min(c.interval, walTailSlots)), c.stored, walTailBytes)
}

// memoryCut gives the last slot that the learner may forget.
func (c *checkpoints) memoryCut(v view, l *learner.Learner) paxos.Slot {
	start, everywhere := firstOfLast(c.stored, memoryCheckpoints*c.interval), v.Applied
	for _, p := range v.peers.All() {
		// The slots that a peer is still fetching are kept too, up to memoryBytes.
		if p.Reachable && l.Holds(p.First) {
			start = min(start, p.First)
		}
		everywhere = min(everywhere, max(p.First, 1)-1)
	}
	return min(c.stored, max(l.Cut(start, v.Applied, memoryBytes), l.Cut(start, everywhere, marginBytes)))
}

// firstOfLast gives the first of the n slots that end with last.
func firstOfLast(last, n paxos.Slot) paxos.Slot { return last - min(last, n) + 1 }

func (h *ProposerLearner) tickCheckpoint() {
	if c := &h.checkpoints; c.due(h.view()) {
		c.running, c.bytes = true, 0
		h.env.Checkpoint(Checkpointed{Slot: h.replica.Applied})
	}
}

func (h *ProposerLearner) onCheckpointed(m Checkpointed) {
	h.checkpoints.running = false
	h.checkpoints.finished++
	if m.Slot > h.checkpoints.stored {
		h.onStored(m.Slot)
	}
}

// onStored trims the log, now that a checkpoint or a snapshot has made the store durable through a slot.
func (h *ProposerLearner) onStored(slot paxos.Slot) {
	h.checkpoints.stored = slot
	h.reporter.allowTrim(h.checkpoints.walCut(h.learner))
	h.report()
	h.learner.Trim(h.checkpoints.memoryCut(h.view(), h.learner))
}
