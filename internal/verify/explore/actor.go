package explore

import (
	"fmt"

	"paxosd/acceptor"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// The acceptors are a1 to a3. The proposers p1 and p2 each have a learner, and
// are no members, so that every vote crosses the network.
const (
	acceptors = 3
	proposers = 2
	actors    = acceptors + proposers
)

var (
	ids = [actors]paxos.ID{
		paxos.NewID("a1", "x"), paxos.NewID("a2", "x"), paxos.NewID("a3", "x"),
		paxos.NewID("p1", "x"), paxos.NewID("p2", "x"),
	}
	schedule = paxos.Schedule{{From: 1, Members: paxos.Members{
		{ID: ids[0], Weight: 1}, {ID: ids[1], Weight: 1}, {ID: ids[2], Weight: 1},
	}}}
)

// What may happen to an actor besides a message.
type (
	submit  struct{} // a proposer gets a new value
	bid     struct{} // a proposer starts a ballot
	restart struct{} // an actor loses all that it has not saved
)

func (submit) Kind() string  { return "submit" }
func (bid) Kind() string     { return "bid" }
func (restart) Kind() string { return "restart" }

// An actor is one of the real roles, with the least wiring that makes it run.
type actor interface {
	step(m paxos.Message) effect
}

// An effect is all that one step shows.
type effect struct {
	sent    paxos.Outbox
	voted   []paxos.Vote
	learned []paxos.Entry
}

func newActor(i int) actor {
	if i < acceptors {
		return &acceptorActor{acceptor: acceptor.New(acceptor.State{})}
	}
	p := &proposerActor{id: ids[i], rival: ids[actors-1-(i-acceptors)]}
	p.start()
	return p
}

type acceptorActor struct {
	acceptor *acceptor.Acceptor
	saved    acceptor.State
}

func (a *acceptorActor) step(m paxos.Message) (e effect) {
	switch body := m.Body.(type) {
	case restart:
		a.acceptor = acceptor.New(a.saved)
	case paxos.Prepare:
		e.sent.Send(m.From, a.acceptor.Prepare(body))
	case paxos.Accept:
		reply := a.acceptor.Accept(body)
		if _, ok := reply.(paxos.Accepted); ok {
			e.voted = []paxos.Vote{{Slot: body.Slot, Ballot: body.Ballot, Value: body.Value}}
		}
		if reply != nil {
			e.sent.Send(m.From, reply)
		}
	}
	a.save()
	return e
}

// save keeps the last vote for each slot, in slot order, so that the order in
// which votes came makes no new state.
func (a *acceptorActor) save() {
	changes := a.acceptor.Unsaved()
	if changes.Promised != (paxos.Ballot{}) {
		a.saved.Promised = changes.Promised
	}
	a.saved.Votes = acceptor.New(acceptor.State{Votes: append(a.saved.Votes, changes.Votes...)}).State().Votes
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

func (p *proposerActor) step(m paxos.Message) (e effect) {
	p.receive(m)
	for {
		entry, ok := p.learner.Next(schedule)
		if !ok {
			break
		}
		p.proposer.OnChosen(entry)
		e.learned = append(e.learned, entry)
	}
	p.proposer.Advance(schedule, 0, &e.sent)
	p.proposer.Announce(schedule, &e.sent)
	e.sent = p.route(e.sent)
	return e
}

func (p *proposerActor) receive(m paxos.Message) {
	switch body := m.Body.(type) {
	case submit:
		p.seq++
		p.proposer.Submit(paxos.Value{ID: paxos.ValueID{Origin: p.id, Boot: p.boot, Seq: p.seq}})
	case bid:
		p.proposer.Bid(0)
	case restart:
		p.start()
	case paxos.Promise:
		p.learner.OnVotes(m.From, body.Votes)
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

// route does what sharing a node with an acceptor does: the rival overhears each
// Prepare, Accept and Commit, and the proposer's own learner sees each Accept.
func (p *proposerActor) route(sent paxos.Outbox) (routed paxos.Outbox) {
	for _, m := range sent {
		if _, commit := m.Body.(paxos.Commit); !commit {
			routed = append(routed, m)
		}
		if m.To != ids[acceptors-1] {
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
