package proposer

import (
	"time"

	"paxosd/paxos"
)

// commitDelay is how long a Commit waits for an Accept that would say the same.
// It holds up no write: only a read at another node, by at most this much.
const commitDelay = 2 * time.Millisecond

// news is what the other learners have not been told.
type news struct {
	due     time.Duration // 0 while there is none
	awaited bool          // it is of another node's value, whose clients wait for it
}

func (d *Driver) announce(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	if t := d.p.term; t != nil && t.unannounced && !t.over && !d.news.awaited {
		if d.news.due == 0 {
			d.news.due = clock.Now + commitDelay
		}
		if !clock.Reached(d.news.due) {
			return
		}
	}
	d.p.Announce(w.Schedule, out)
	d.news = news{}
}
