package stage

import (
	"fmt"

	"paxosd/internal/engine/recall"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// The acceptors are a1 to a3. The proposers p1 and p2 each have a learner. They have no acceptor of their own, so
// every vote crosses the network.
const (
	Acceptors = 3
	Proposers = 2
	Actors    = Acceptors + Proposers
)

var (
	// IDs has the acceptors, and then the proposers.
	IDs = [Actors]paxos.ID{
		paxos.NewID("a1", "x"), paxos.NewID("a2", "x"), paxos.NewID("a3", "x"),
		paxos.NewID("p1", "x"), paxos.NewID("p2", "x"),
	}
	schedule = paxos.Schedule{{From: 1, Members: paxos.Members{
		{ID: IDs[0], Weight: 1}, {ID: IDs[1], Weight: 1}, {ID: IDs[2], Weight: 1},
	}}}
)

// What may happen to an actor besides a message.
type (
	Submit  struct{}              // a proposer gets a new value
	Bid     struct{ Skip uint64 } // a proposer starts a ballot
	Resend  struct{}              // a proposer repeats what has had no answer
	Restart struct{}              // an actor loses all that it has not saved
	Move    struct{}              // an acceptor falls in doubt, though it has lost nothing
	Forget  struct{}              // an acceptor loses all that it has saved, and falls in doubt

	// An acceptor in doubt begins a recall. In any one round, its ballot is below the proposers'.
	Attempt struct{ Round uint64 }
)

func (Submit) Kind() string  { return "submit" }
func (Bid) Kind() string     { return "bid" }
func (Resend) Kind() string  { return "resend" }
func (Restart) Kind() string { return "restart" }
func (Move) Kind() string    { return "move" }
func (Forget) Kind() string  { return "forget" }
func (Attempt) Kind() string { return "recall" }

// An Actor is one of the real roles, with the least wiring that makes it run.
type Actor interface {
	Step(m paxos.Message) Effect
}

// An Effect is everything that can be observed of one step.
type Effect struct {
	Sent    paxos.Outbox
	Told    paxos.Outbox // a vote, for the learner that did not propose it
	Voted   []paxos.Vote // the votes that were cast; votes that a recall takes up are not among them
	Learned []paxos.Entry
	Outcome *recall.Outcome // of a recall that has finished
}

// NewActor makes the actor that has IDs[i], in its first state.
func NewActor(i int) Actor {
	if i < Acceptors {
		a := &acceptorActor{id: IDs[i]}
		a.start()
		return a
	}
	p := &proposerActor{id: IDs[i], rival: rivalOf(IDs[i])}
	p.start()
	return p
}

func rivalOf(id paxos.ID) paxos.ID {
	if id == IDs[Acceptors] {
		return IDs[Acceptors+1]
	}
	return IDs[Acceptors]
}

type proposerActor struct {
	id, rival paxos.ID
	boot, seq uint64
	proposer  *proposer.Proposer
	learner   *learner.Learner
}

func (p *proposerActor) start() {
	p.boot, p.seq = p.boot+1, 0
	p.proposer, p.learner = proposer.New(p.id, p.boot, 1), learner.New(0, nil)
}

func (p *proposerActor) Step(m paxos.Message) (e Effect) {
	p.receive(m, &e.Sent)
	for {
		entry, ok := p.learner.Next(schedule)
		if !ok {
			break
		}
		p.proposer.OnChosen(entry)
		e.Learned = append(e.Learned, entry)
	}
	p.proposer.Advance(schedule, 0, &e.Sent)
	p.proposer.Announce(schedule, &e.Sent)
	e.Sent = p.route(e.Sent)
	return e
}

func (p *proposerActor) receive(m paxos.Message, out *paxos.Outbox) {
	switch body := m.Body.(type) {
	case Submit:
		p.seq++
		p.proposer.Submit(p.latest())
	case Bid:
		p.proposer.Bid(body.Skip)
	case Resend:
		p.proposer.Resend(schedule, out)
	case Restart:
		p.start()
	case paxos.Promise:
		p.learner.OnVotes(m.From, recall.Cast(m.From, body))
		p.proposer.OnPromise(m.From, body)
	case paxos.Prepare:
		p.proposer.Observe(body.Ballot)
	case paxos.Refusal:
		p.proposer.Observe(body.Promised)
	case paxos.Accepted:
		p.learner.OnAccepted(m.From, body)
	case paxos.Accept:
		p.learner.OnAccept(body)
		p.proposer.Observe(body.Ballot)
	case paxos.Commit:
		p.learner.OnCommit(body)
	default:
		panic(fmt.Sprintf("a proposer cannot take %T", body))
	}
}

// latest gives the value that was submitted last.
func (p *proposerActor) latest() paxos.Value {
	return paxos.Value{ID: paxos.ValueID{Origin: p.id, Boot: p.boot, Seq: p.seq}}
}

// route imitates a real node, where each proposer shares a process with an acceptor and sees that acceptor's
// messages. So the rival overhears each Prepare, Accept and Commit, and the proposer's own learner sees each Accept.
func (p *proposerActor) route(sent paxos.Outbox) (routed paxos.Outbox) {
	for _, m := range sent {
		if _, commit := m.Body.(paxos.Commit); !commit {
			routed = append(routed, m)
		}
		if m.To != IDs[Acceptors-1] {
			continue
		}
		switch body := m.Body.(type) {
		case paxos.Accept:
			p.learner.OnAccept(body)
			routed.Send(p.rival, body)
		case paxos.Prepare, paxos.Commit:
			routed.Send(p.rival, body)
		}
	}
	return routed
}
