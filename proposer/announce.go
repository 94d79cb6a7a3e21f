package proposer

import (
	"time"

	"paxosd/paxos"
)

// commitDelay is how long a Commit waits for an Accept that would say the same.
// It holds up no write: only a read at another node, by at most this much.
// It adds about a quarter to the rate of a single client.
const commitDelay = 2 * time.Millisecond

// commit is the state of a Commit that this node owes the other learners.
type commit struct {
	due     time.Duration // 0 while none is owed
	awaited bool          // it is of another node's value, whose clients wait for it
}

func (d *Driver) announce(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	if d.p.owesCommit() && d.p.Active() && !d.commit.awaited {
		if d.commit.due == 0 {
			d.commit.due = clock.Now + commitDelay
		}
		if !clock.Reached(d.commit.due) {
			return
		}
	}
	d.p.Announce(w.Schedule, out)
	d.commit = commit{}
}
