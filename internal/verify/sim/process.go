package sim

import (
	"slices"
	"syscall"
	"time"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/life"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

// epoch is the wall time at which every run begins.
var epoch = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// A process is one incarnation of a node. It takes the place of package node: it drives
// the two handlers, and is their [handler.Env].
type process struct {
	world   *world
	host    *host
	config  handler.Config
	started time.Duration

	proposer, acceptor thread
	learner            handler.Proposer  // nil until it has recovered
	voter              *handler.Acceptor // nil until it has recovered, and while the node is damaged
	status             *handler.Status   // nil until the first is published
	attempts           []*attempt        // the clients' requests that wait for an answer
	uploads            []*transfer       // the snapshots that it is sending

	recovered acceptor.State            // what its log held
	members   paxos.Members             // what its state held
	format3At time.Duration             // when its state came to have that format
	othersAt  [maxHosts]paxos.Slot      // what the other hosts had applied when it began
	heard     map[paxos.ID]cluster.Mark // what it has heard of each other acceptor's promises and votes
	known     map[*process]cluster.Mark // what each other process had heard of this acceptor when this process started
	metWrong  []paxos.ID                // the members that it has heard from while their state was wrong
	excused   uint64                    // how many mismatches it met while its own hash was right
	pongs     int                       // its acceptor's pongs since the first mismatch that is not excused
	acted     bool                      // it has voted or proposed

	pausedUntil time.Duration
	busyUntil   time.Duration // the end of its proposer-learner's latest wait for the disk
	ended       bool
	closing     bool // it has ended, and may write its last frame
}

func (p *process) runProposerLearner() (err error) {
	c := p.config
	if p.host.store.damaged {
		c.Store, c.Damage = nil, errStoreDamaged
	}
	p.learner, p.voter, err = handler.Open(c)
	if err != nil {
		return err
	}
	learner := p.learner
	wake, err := learner.Handle(p.clock(), nil)
	if err != nil {
		return err
	}
	if p.voter != nil {
		p.world.oracle.onRecovered(p, p.voter.State())
		p.acceptor.spawn(p, func() error { return p.runAcceptor(p.voter) })
	}
	for err == nil {
		// Rounded up, so that the node's own clock has reached wake by then.
		messages, ok := p.proposer.take(p.started + (wake*100+p.host.rate-1)/p.host.rate)
		if !ok {
			return nil
		}
		wake, err = learner.Handle(p.clock(), messages)
	}
	return err
}

func (p *process) runAcceptor(voter *handler.Acceptor) error {
	for {
		messages, ok := p.acceptor.take(never)
		if !ok {
			return nil
		}
		if err := voter.Handle(messages); err != nil {
			return err
		}
	}
}

func (p *process) clock() time.Duration { return (p.world.now - p.started) * p.host.rate / 100 }

// halt ends both threads where they are. Nothing that they do on the way out
// reaches the disk or the network.
func (p *process) halt() {
	if p.ended {
		return
	}
	p.ended = true
	p.host.wal.CutPowerAt(1)
	for _, t := range []*thread{&p.proposer, &p.acceptor} {
		if t.stop != nil {
			t.stop()
		}
	}
	p.host.wal.CutPowerAt(0)
	p.world.paths.addStatus(p.status)
}

// syncTime draws how long a sync takes, and lets a waiting fault strike within it.
func (p *process) syncTime() time.Duration {
	w := p.world
	d := w.around(w.Plan.Sync) + p.host.diskHangs
	if p.host.diskSlow {
		d += w.spread(10*time.Millisecond, 500*time.Millisecond)
	}
	w.onSync(p.host, d)
	return d
}

// awaitDisk holds up the running thread for the time of a sync.
func (p *process) awaitDisk() error {
	if p.closing {
		return nil
	}
	if w := p.world; !p.ended {
		d := p.syncTime()
		if w.running == &p.proposer {
			p.busyUntil, w.heldUpUntil = w.now+d, max(w.heldUpUntil, w.now+d)
		}
		alive := w.running.sleep(d)
		if alive {
			return nil
		}
	}
	p.world.paths[endedInSync]++
	return simdisk.ErrPowerCut
}

func (p *process) Send(address string, m paxos.Message) {
	if !p.ended {
		p.world.transmit(p.host, address, &m)
		p.world.oracle.onMessage(p, &m)
	}
}

func (p *process) ToAcceptor(m paxos.Message) { p.handOver(&p.acceptor, m) }

func (p *process) ToProposer(m paxos.Message) {
	if !p.ended && m.Body.Kind() == "pong" {
		p.world.oracle.onPong(p)
	}
	p.handOver(&p.proposer, m)
}

func (p *process) handOver(to *thread, m paxos.Message) {
	if !p.ended {
		p.world.noteLocal(p.host, &m)
		p.world.oracle.onMessage(p, &m)
		to.put(m)
	} else if p.closing {
		to.queue = append(to.queue, m)
	}
}

func (p *process) Flush() error {
	flush := p.host.store.beginFlush()
	if err := p.awaitDisk(); err != nil {
		return err
	}
	if err := p.endFlush(flush); err != nil {
		return err
	}
	p.world.oracle.onStored(p.host)
	return nil
}

func (p *process) endFlush(f flush) error {
	if p.host.diskFull {
		return syscall.ENOSPC
	}
	p.host.store.endFlush(f)
	return nil
}

func (p *process) Checkpoint(done handler.Checkpointed) {
	w, flush := p.world, p.host.store.beginFlush()
	w.after(p.syncTime()+w.upTo(4*w.Plan.Sync), func() {
		if p.ended {
			return
		}
		if err := p.endFlush(flush); err != nil {
			w.onExit(p.host, err)
			return
		}
		w.oracle.stored[p.host.id] = max(w.oracle.stored[p.host.id], done.Slot)
		if w.recording {
			w.note(Log, p.host, "checkpoint through slot %d", done.Slot)
		}
		p.proposer.put(paxos.Message{Body: done})
	})
}

// Publish keeps the pointer, which is safe here because only one thread runs at a time.
func (p *process) Publish(s *handler.Status) {
	if p.ended {
		return
	}
	p.status = s
	if s.Format >= 3 {
		p.format3At = min(p.format3At, p.world.now)
	}
	if s.Standing == cluster.Damaged {
		p.world.oracle.onDamage(p.host, s.Waiting)
		return
	}
	p.world.onIdentity(p.host, s.Self)
	p.host.entered = s.Cluster != ""
	p.world.oracle.onStatus(p.host, s)
}

func (p *process) Became(edge life.Edge) {
	p.world.note(Log, p.host, "%v", edge)
	p.world.paths[firstEdge+path(slices.Index(life.Edges[:], edge))]++
}

func (p *process) Proposed(requests int) {
	if requests > 1 {
		p.world.paths[batched]++
	}
}

func (p *process) Time() time.Time { return p.world.wallClock(p.host) }
