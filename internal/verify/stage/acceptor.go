package stage

import (
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/recall"
	"paxosd/paxos"
)

// firstSlot is the first unapplied slot of every acceptor, since none has a learner.
const firstSlot paxos.Slot = 1

type acceptorActor struct {
	id       paxos.ID
	acceptor recall.Acceptor
	attempt  *recall.Recall // nil unless one is under way

	saved        acceptor.State
	savedRecalls paxos.Recalls

	inDoubt bool
	boot    uint64 // rises with each attempt and survives Forget, so that no ballot is used twice
}

func (a *acceptorActor) start() {
	a.acceptor = recall.Acceptor{Acceptor: acceptor.New(a.saved), Recalls: a.savedRecalls}
	a.attempt = nil
}

func (a *acceptorActor) Step(m paxos.Message) (e Effect) {
	switch body := m.Body.(type) {
	case Restart:
		a.start()
	case Move:
		a.inDoubt = true
		a.start()
	case Forget:
		a.inDoubt, a.saved, a.savedRecalls = true, acceptor.State{}, nil
		a.start()
	case Attempt:
		e.Sent = a.begin(body.Round)
	case recall.Ask:
		e.reply(m, a.acceptor.Answer(body, !a.inDoubt))
	case recall.Answer:
		e.Outcome = a.onAnswer(m.From, body)
	case paxos.Prepare:
		if !a.inDoubt {
			e.reply(m, a.acceptor.Prepare(body))
		}
	case paxos.Accept:
		if !a.inDoubt {
			reply := a.acceptor.Accept(body)
			if _, ok := reply.(paxos.Accepted); ok {
				e.Voted = []paxos.Vote{{Slot: body.Slot, Ballot: body.Ballot, Value: body.Value}}
				e.Told.Send(rivalOf(m.From), reply)
			}
			e.reply(m, reply)
		}
	}
	a.save()
	return e
}

func (e *Effect) reply(to paxos.Message, body paxos.Body) {
	if body != nil {
		e.Sent.Send(to.From, body)
	}
}

// begin starts an attempt to recall, unless the actor's own acceptor refuses the ballot. It asks each peer only
// once, which is enough because a script or the explorer can deliver a message any number of times.
func (a *acceptorActor) begin(round uint64) (sent paxos.Outbox) {
	ballot := paxos.Ballot{Round: round, Member: a.id, Boot: a.boot + 1}
	r := recall.New(paxos.Recall{Era: schedule.Latest().From, Ballot: ballot})
	var own paxos.Outbox
	r.Ask(firstSlot, schedule, &own)
	answer, granted := a.acceptor.Answer(own[0].Body.(recall.Ask), false).(recall.Answer)
	if !granted {
		return nil
	}
	a.attempt, a.boot = r, ballot.Boot
	r.OnAnswer(a.id, answer)
	r.Ask(firstSlot, schedule, &sent)
	return sent
}

// onAnswer takes an answer to the recall. If that was the last answer needed, it ends the doubt and gives the
// outcome.
func (a *acceptorActor) onAnswer(from paxos.ID, m recall.Answer) *recall.Outcome {
	if a.attempt == nil {
		return nil
	}
	a.attempt.OnAnswer(from, m)
	if len(a.attempt.Missing(firstSlot, schedule)) > 0 {
		return nil
	}
	outcome := a.attempt.Outcome(firstSlot)
	a.acceptor.TakeUp(outcome)
	a.saved = a.acceptor.State()
	a.saved.Votes = slices.Clone(a.saved.Votes)
	a.attempt, a.inDoubt = nil, false
	return &outcome
}

// save stands in for the disk. It keeps only the last vote for each slot, in slot order, so that votes which arrive
// in another order do not make a new state for the explorer.
func (a *acceptorActor) save() {
	changes := a.acceptor.Unsaved()
	if changes.Promised != (paxos.Ballot{}) {
		a.saved.Promised = changes.Promised
	}
	a.saved.Votes = acceptor.New(acceptor.State{Votes: append(a.saved.Votes, changes.Votes...)}).State().Votes
	a.savedRecalls = a.acceptor.Recalls
}
