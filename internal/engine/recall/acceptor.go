package recall

import (
	"slices"

	"paxosd/acceptor"
	"paxosd/paxos"
)

// An Acceptor is an [acceptor.Acceptor] that also remembers the recalls that it has answered. Like its
// promise, Recalls must be durable before a reply is sent.
type Acceptor struct {
	*acceptor.Acceptor
	Recalls paxos.Recalls
}

// Prepare is phase 1b. It adds to a promise the recalls that the acceptor knows of.
func (a *Acceptor) Prepare(m paxos.Prepare) paxos.Body {
	reply := a.Acceptor.Prepare(m)
	if promise, ok := reply.(paxos.Promise); ok {
		promise.Recalls = a.Recalls
		return promise
	}
	return reply
}

// Answer is phase 1b for a recall; sound says whether this acceptor is free of doubt. It returns an
// Answer, or a Refusal if the acceptor has promised a higher ballot or knows of a later recall by the
// same node.
//
// An acceptor that is itself in doubt makes the promise too. Otherwise its own recall could end under a
// lower ballot than m's, and let it vote for a ballot that m has outbid.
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

// TakeUp ends a doubt: the acceptor adopts the recall's ballot as its promise, and the votes that the
// recall found, wherever they are higher than its own. It may have lost votes in the applied slots too,
// which the recall did not ask about, so it trims those slots.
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

// Cast gives the votes in a promise that its sender is sure to have cast itself: those that are not
// below the ballot of its latest recall. A learner may count only these towards a quorum. A vote that
// was adopted in a recall may break a promise that the sender had forgotten.
func Cast(from paxos.ID, m paxos.Promise) []paxos.Vote {
	recalled := m.Recalls.Of(from).Ballot
	return slices.DeleteFunc(slices.Clone(m.Votes), func(v paxos.Vote) bool { return v.Ballot.Less(recalled) })
}
