package handler

import "paxosd/paxos"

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
)

// checkpoints bounds the log: the store is flushed, and then the slots that it
// holds are forgotten.
type checkpoints struct {
	*shared
	reporter *reporter

	stored   paxos.Slot // the store is durable through this slot
	running  bool
	bytes    int // applied since the last one began
	finished uint64
}

func newCheckpoints(s *shared, reporter *reporter) *checkpoints {
	return &checkpoints{shared: s, reporter: reporter, stored: s.replica.Applied}
}

func (c *checkpoints) latest() paxos.Slot { return c.stored }

func (c *checkpoints) count() uint64 { return c.finished }

func (c *checkpoints) onApplied(e paxos.Entry) { c.bytes += len(e.Value.Data) }

// onSnapshot takes an installed snapshot for a checkpoint.
func (c *checkpoints) onSnapshot() {
	c.reporter.onSnapshot()
	c.onStored(c.replica.Applied)
}

func (c *checkpoints) tick() {
	applied := c.replica.Applied
	// The last slot of an old membership is stored at once, so that the new one
	// can do without the old.
	handover := c.replica.Schedule.Latest().From - 1
	due := applied-c.stored >= paxos.Slot(c.config.CheckpointSlots) || c.bytes >= checkpointBytes ||
		c.stored < handover && handover <= applied
	if due && !c.running {
		c.running, c.bytes = true, 0
		c.env.Checkpoint(Checkpointed{Slot: applied})
	}
}

func (c *checkpoints) onCheckpointed(m Checkpointed) {
	c.running = false
	c.finished++
	if m.Slot > c.stored {
		c.onStored(m.Slot)
	}
}

func (c *checkpoints) onStored(stored paxos.Slot) {
	interval := paxos.Slot(c.config.CheckpointSlots)
	c.stored = stored
	c.reporter.allowTrim(c.learner.Cut(firstOfLast(stored, min(interval, walTailSlots)), stored, walTailBytes))

	// A peer that is catching up keeps its part of the log alive, within the bytes.
	start, everywhere := firstOfLast(stored, memoryCheckpoints*interval), c.replica.Applied
	for _, p := range c.peers.All() {
		if p.Reachable && c.learner.Holds(p.First) {
			start = min(start, p.First)
		}
		everywhere = min(everywhere, max(p.First, 1)-1)
	}
	cut := max(c.learner.Cut(start, c.replica.Applied, memoryBytes), c.learner.Cut(start, everywhere, marginBytes))
	c.learner.Trim(min(stored, cut))
}

// firstOfLast gives the first of the n slots that end with last.
func firstOfLast(last, n paxos.Slot) paxos.Slot { return last - min(last, n) + 1 }
