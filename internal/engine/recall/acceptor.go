package recall

import (
	"slices"

	"paxosd/acceptor"
	"paxosd/paxos"
)

// An Acceptor is an [acceptor.Acceptor] that also remembers the recalls that it has answered.
// They must be as durable as its promise.
type Acceptor struct {
	*acceptor.Acceptor
	Recalls paxos.Recalls
}

// Prepare is phase 1b, with word of the recalls.
func (a *Acceptor) Prepare(m paxos.Prepare) paxos.Body {
	reply := a.Acceptor.Prepare(m)
	if promise, ok := reply.(paxos.Promise); ok {
		promise.Recalls = a.Recalls
		return promise
	}
	return reply
}

// Answer returns an Answer, or a Refusal if it knows of a higher ballot or of a later recall by the
// same node. An acceptor in doubt promises too, or its own recall could end below this one and let
// it vote for a ballot that this one has outbid.
func (a *Acceptor) Answer(m Ask, sound bool) paxos.Body {
	name := paxos.Recall{Era: m.Era, Ballot: m.Ballot}
	if name.Less(a.Recalls.Of(m.Ballot.Member)) {
		return paxos.Refusal{Promised: a.State().Promised}
	}
	reply := a.Acceptor.Prepare(m.Prepare)
	promise, granted := reply.(paxos.Promise)
	if !granted {
		return reply
	}
	a.Recalls = a.Recalls.With(name)
	answer := Answer{Promise: promise, Sound: sound}
	answer.Recalls = a.Recalls
	if promise.Until != 0 {
		answer.Last = a.Probe(paxos.Probe{}).Highest
	}
	return answer
}

// TakeUp ends a doubt. The acceptor may have lost votes in the applied slots too, so it trims them.
func (a *Acceptor) TakeUp(o Outcome) {
	state := a.State()
	state.Votes, state.Trimmed = slices.Clone(state.Votes), max(state.Trimmed, o.Applied)
	for _, v := range o.Votes {
		if held, _ := a.Vote(v.Slot); held.Ballot.Less(v.Ballot) {
			state.Votes = append(state.Votes, v)
		}
	}
	if state.Promised.Less(o.Recall.Ballot) {
		state.Promised = o.Recall.Ballot
	}
	a.Acceptor, a.Recalls = acceptor.New(state), a.Recalls.With(o.Recalls...).With(o.Recall)
}

// Cast gives the votes in a promise that its sender is sure to have cast itself. One that it took
// up may break a promise that it forgot, and so must not help to make a quorum.
func Cast(from paxos.ID, m paxos.Promise) []paxos.Vote {
	recalled := m.Recalls.Of(from).Ballot
	return slices.DeleteFunc(slices.Clone(m.Votes), func(v paxos.Vote) bool { return v.Ballot.Less(recalled) })
}
