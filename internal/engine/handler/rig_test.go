package handler

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
	"paxosd/rsm"
)

// A rig runs the node n1 among puppets, which say whatever a test has them say. It is
// for the decisions of one node; what a whole cluster does is for the simulator.
type rig struct {
	*testing.T
	config Config
	wal    *simdisk.Dir
	store  *kv.Memory
	h      *ProposerLearner
	a      *Acceptor
	err    error // with which a handler has ended

	now, wake, beatAt      time.Duration
	toProposer, toAcceptor []paxos.Message
	n2, n3                 *puppet
	puppets                []*puppet
	seq                    uint64 // of the values that they make

	walHangs, storeHangs bool
	flushErr             error
	skew                 time.Duration
	disk                 room.Disk

	sent        []post
	status      Status
	applied     []paxos.Slot
	edges       []string
	checkpoints []paxos.Slot
	snapshots   []string // the addresses that were asked for one
}

type post struct {
	address string
	paxos.Message
}

// A puppet sends heartbeats and votes. It has applied what n1 has, and stored none of it.
type puppet struct {
	paxos.Member
	beat   cluster.Heartbeat
	first  paxos.Slot    // if it is not level with n1
	trip   time.Duration // from n1 and back, if that is to be timed
	silent bool
	mute   bool // its acceptor alone
	voter  *acceptor.Acceptor
}

func member(id paxos.ID) paxos.Member {
	return paxos.Member{ID: id, Address: id.Name() + ":1", Weight: 1}
}

func echo(_ rsm.Tx, command []byte) ([]byte, error) { return command, nil }

// newRig starts n1 with an empty directory, as one of three founders.
func newRig(t *testing.T, tweaks ...func(*Config)) *rig {
	random := rand.New(rand.NewPCG(1, 1))
	r := &rig{T: t, now: time.Millisecond, wal: simdisk.New(random), store: kv.NewMemory()}
	r.config = Config{
		Name: "n1", Address: "n1:1", Peers: map[string]string{"n1": "n1:1", "n2": "n2:1", "n3": "n3:1"}, Weight: 1,
		CheckpointSlots: DefaultCheckpointSlots, Machine: echo, Random: random, Logger: slog.New(slog.DiscardHandler), Env: r,
	}
	for _, tweak := range tweaks {
		tweak(&r.config)
	}
	r.n2, r.n3 = r.puppet("n2#x"), r.puppet("n3#x")
	r.must(r.open(nil))
	t.Cleanup(func() { r.must(r.err) })
	return r
}

// trio gives n1 as a ready member, beside n2 and n3.
func trio(t *testing.T, tweaks ...func(*Config)) *rig {
	r := newRig(t, tweaks...)
	r.enter(cluster.NewestFormat, member(r.h.self), r.n2.Member, r.n3.Member)
	r.run(cluster.PeerTimeout)
	r.expectWaiting("")
	return r
}

func (r *rig) puppet(id paxos.ID) *puppet {
	p := &puppet{Member: member(id), voter: acceptor.New(acceptor.State{})}
	p.beat.Hears, p.beat.Format = true, cluster.NewestFormat
	r.puppets = append(r.puppets, p)
	return p
}

func (r *rig) open(restart *Restart) (err error) {
	r.config.WAL, r.config.Store, r.config.Restart = r.wal, r.store, restart
	r.toProposer, r.toAcceptor, r.sent, r.wake = nil, nil, nil, r.now
	r.h, r.a, err = openHandlers(r.config)
	return err
}

// reopen starts the next incarnation, as the handlers have asked if they have.
func (r *rig) reopen() {
	r.Helper()
	restart := r.restart()
	r.err = nil
	r.must(errors.Join(r.a.Close(nil), r.open(restart)))
	r.deliver()
}

func (r *rig) restart() *Restart {
	restart, _ := errors.AsType[*Restart](r.err)
	return restart
}

func (r *rig) enter(format uint64, founders ...paxos.Member) {
	charter := cluster.Charter{Founders: founders, Format: format}
	m := r.from(r.n2, cluster.Welcome{Charter: charter})
	m.Cluster = charter.ID()
	r.deliver(m)
}

func (r *rig) from(p *puppet, body paxos.Body) paxos.Message {
	m := paxos.Message{Cluster: r.h.replica.Cluster, From: p.ID, To: r.h.self, Address: p.Address, First: p.first, Body: body}
	if m.First == 0 {
		m.First = r.h.replica.Applied + 1
	}
	return m
}

func (r *rig) hear(p *puppet, body paxos.Body) { r.deliver(r.from(p, body)) }

// deliver runs both handlers until their queues are empty. No time passes.
func (r *rig) deliver(messages ...paxos.Message) {
	for _, m := range messages {
		if forAcceptor, _ := Route(m.Body); forAcceptor {
			r.ToAcceptor(m)
		}
		if _, forProposer := Route(m.Body); forProposer {
			r.ToProposer(m)
		}
	}
	for more := true; more && r.err == nil; more = len(r.toProposer) > 0 {
		queue := r.toProposer
		r.toProposer = nil
		r.wake, r.err = r.h.Handle(r.now, queue)
		if r.err == nil && !r.walHangs {
			queue, r.toAcceptor = r.toAcceptor, nil
			r.err = r.a.Handle(queue)
		}
	}
}

// run lets time pass, until a handler ends at the latest.
func (r *rig) run(d time.Duration) {
	for end := r.now + d; r.now < end && r.err == nil; {
		var beats []paxos.Message
		r.now = max(r.now, min(end, r.wake, r.beatAt))
		if r.now >= r.beatAt {
			r.beatAt, beats = r.now+cluster.HeartbeatInterval, r.beats()
		}
		r.deliver(beats...)
	}
}

func (r *rig) beats() (beats []paxos.Message) {
	for _, p := range r.puppets {
		if beat := p.beat; !p.silent && r.h.founding.done() {
			// A Hash in the puppet's heartbeat makes its state differ.
			beat.Hash += r.h.agreement.hashes[(r.from(p, nil).First-1)%hashesKept].Hash
			if peer := r.h.peers.Find(p.ID); peer != nil {
				peer.Ahead = cluster.Digest{} // a puppet cannot know the hash of a later slot
			}
			beat.Clock = cluster.Millis(r.Time().Add(-r.skew))
			if p.trip != 0 {
				beat.Echo = uint64((r.now - p.trip).Microseconds())
			}
			beats = append(beats, r.from(p, beat))
		}
	}
	return beats
}

// value gives a batch of n2's.
func (r *rig) value(commands ...replica.Command) paxos.Value {
	r.seq++
	v := paxos.Value{ID: paxos.ValueID{Origin: r.n2.ID, Boot: 1, Seq: r.seq}, Data: replica.NewBatch(0, 0)}
	for _, c := range commands {
		v.Data = c.AppendTo(v.Data)
	}
	return v
}

func entries(first paxos.Slot, values ...paxos.Value) (log []paxos.Entry) {
	for i, v := range values {
		log = append(log, paxos.Entry{Slot: first + paxos.Slot(i), Value: v})
	}
	return log
}

func noops(n paxos.Slot) []paxos.Value { return make([]paxos.Value, n) }

// choose has n2 say that the next slots are chosen.
func (r *rig) choose(values ...paxos.Value) {
	p := r.n2
	if suspect(r.h.peers.Find(p.ID)) {
		p = r.n3
	}
	r.hear(p, paxos.Chosen{Entries: entries(r.h.replica.Applied+1, values...)})
}

// change gives the value that replaces the latest membership.
func (r *rig) change(members ...paxos.Member) paxos.Value {
	return r.value(replica.NewReconfiguration(r.h.replica.Schedule.Latest(), members))
}

// reseat brings a membership into force.
func (r *rig) reseat(members ...paxos.Member) {
	r.choose(append([]paxos.Value{r.change(members...)}, noops(paxos.Alpha-1)...)...)
}

// A call is a request and its answer.
type call struct {
	Request
	answered bool
	err      error
}

func (r *rig) call(op Op, edit cluster.Edit) *call {
	c := &call{Request: Request{Op: op, Edit: edit, Command: replica.Command{Kind: replica.Invoke}}}
	c.Reply = func(_ []byte, err error) {
		if c.answered {
			r.Errorf("a request was answered twice: %v, and %v", c.err, err)
		}
		c.answered, c.err = true, err
	}
	return c
}

func (c *call) message() paxos.Message { return paxos.Message{Body: &c.Request} }

func (r *rig) ask(op Op) *call { return r.submit(r.call(op, nil)) }

func (r *rig) edit(e cluster.Edit) *call { return r.submit(r.call(Change, e)) }

func (r *rig) submit(c *call) *call {
	r.deliver(c.message())
	return c
}

// errNoAnswer stands for the answer to a call that has none.
var errNoAnswer = errors.New("no answer")

func (r *rig) expectAnswer(want error, calls ...*call) {
	r.Helper()
	for i, c := range calls {
		got := c.err
		if !c.answered {
			got = errNoAnswer
		}
		r.check(errors.Is(got, want), "call %d got %v, want %v", i, got, want)
	}
}

// expectWaiting takes a part of the reason why the node is not ready, or "" if it is.
func (r *rig) expectWaiting(reason string) {
	r.Helper()
	r.check(says(r.status.Waiting, reason), "it waits with %v, want %q", r.status.Waiting, reason)
}

func (r *rig) expectStanding(want cluster.Standing) {
	r.Helper()
	r.check(r.status.Standing == want, "its standing is %q, want %q", r.status.Standing, want)
}

func (r *rig) check(ok bool, format string, args ...any) {
	r.Helper()
	if !ok {
		r.Fatalf(format, args...)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	r.check(err == nil, "%v", err)
}

// saved gives what the write-ahead log holds.
func (r *rig) saved() journal.Contents {
	r.Helper()
	_, saved, err := journal.Open(r.wal.Snapshot(r.config.Random))
	r.must(err)
	return saved
}

// take gives the bodies of one type that were sent to an address since they were last taken.
func take[B paxos.Body](r *rig, address string) (bodies []B) {
	r.sent = slices.DeleteFunc(r.sent, func(p post) bool {
		body, ok := p.Body.(B)
		ok = ok && p.address == address
		if ok {
			bodies = append(bodies, body)
		}
		return ok
	})
	return bodies
}

func (r *rig) Send(address string, m paxos.Message) {
	r.sent = append(r.sent, post{address, m})
	for _, p := range r.puppets {
		if p.ID != m.To || p.silent || p.mute {
			continue
		}
		switch body := m.Body.(type) {
		case paxos.Prepare:
			r.ToProposer(r.from(p, p.voter.Prepare(body)))
		case paxos.Accept:
			r.ToProposer(r.from(p, p.voter.Accept(body)))
		case paxos.Probe:
			r.ToProposer(r.from(p, p.voter.Probe(body)))
		}
	}
}

func (r *rig) Checkpoint(done Checkpointed) {
	r.checkpoints = append(r.checkpoints, done.Slot)
	if !r.storeHangs {
		r.ToProposer(paxos.Message{Body: done})
	}
}

func (r *rig) ToAcceptor(m paxos.Message)      { r.toAcceptor = append(r.toAcceptor, m) }
func (r *rig) ToProposer(m paxos.Message)      { r.toProposer = append(r.toProposer, m) }
func (r *rig) Flush() error                    { return r.flushErr }
func (r *rig) FetchSnapshot(address, _ string) { r.snapshots = append(r.snapshots, address) }
func (r *rig) Applied(e paxos.Entry)           { r.applied = append(r.applied, e.Slot) }
func (r *rig) Publish(s *Status)               { r.status = *s }
func (r *rig) Became(e life.Edge)              { r.edges = append(r.edges, e.String()) }
func (r *rig) Disk() room.Disk                 { return r.disk }
func (r *rig) Proposed(int)                    {}
func (r *rig) Time() time.Time                 { return time.Unix(1e9, 0).Add(r.now + r.skew) }

// says reports whether err has the words in it, or is nil if there are none.
func says(err error, words string) bool {
	if err == nil || words == "" {
		return err == nil && words == ""
	}
	return strings.Contains(err.Error(), words)
}
