package stage

import (
	"fmt"
	"slices"

	"paxosd/internal/engine/recall"
	"paxosd/paxos"
)

// A mind records what a proposer has received and sent since its last restart. It is kept outside the real proposer,
// and serves only to show and explain steps. It decides nothing.
type mind struct {
	waiting []paxos.Value // submitted, and not learned yet
	learned []paxos.Entry
	voters  map[proposal][]string
	term    term
}

type proposal struct {
	ballot paxos.Ballot
	slot   paxos.Slot
}

// A term is the part of a mind that concerns the proposer's latest ballot.
type term struct {
	ballot   paxos.Ballot
	promises [Acceptors]*paxos.Promise
	refusals [Acceptors]paxos.Ballot
	recalls  paxos.Recalls
	highest  map[paxos.Slot]report
	proposed []paxos.Slot
}

// A report is a vote that a promise told of.
type report struct {
	paxos.Vote
	by string
}

// hear notes a message. Promises count only while the proposer has not given up its ballot.
func (mind *mind) hear(m paxos.Message, active bool) {
	t, from := &mind.term, slices.Index(IDs[:], m.From)
	switch body := m.Body.(type) {
	case paxos.Promise:
		for _, v := range recall.Cast(m.From, body) {
			mind.count(m.From, proposal{v.Ballot, v.Slot})
		}
		if !active || body.Ballot != t.ballot {
			return
		}
		t.recalls = t.recalls.With(body.Recalls...)
		if t.promises[from] == nil || t.void(from) {
			t.promises[from] = &body
		}
		for _, v := range body.Votes {
			if t.highest[v.Slot].Ballot.Less(v.Ballot) {
				t.highest[v.Slot] = report{v, m.From.Name()}
			}
		}
	case paxos.Accepted:
		mind.count(m.From, proposal{body.Ballot, body.Slot})
	case paxos.Refusal:
		if t.ballot != (paxos.Ballot{}) && t.ballot.Less(body.Promised) {
			t.refusals[from] = body.Promised
		}
	}
}

func (mind *mind) count(voter paxos.ID, p proposal) {
	if mind.voters == nil {
		mind.voters = map[proposal][]string{}
	}
	if !slices.Contains(mind.voters[p], voter.Name()) {
		mind.voters[p] = append(mind.voters[p], voter.Name())
	}
}

// watch notes what the proposer has done in a step, and gives the proposals that are new.
func (mind *mind) watch(e Effect) (fresh []paxos.Accept) {
	for _, m := range e.Sent {
		switch body := m.Body.(type) {
		case paxos.Prepare:
			if body.Ballot != mind.term.ballot {
				mind.term = term{ballot: body.Ballot, highest: map[paxos.Slot]report{}}
			}
		case paxos.Accept:
			if !slices.Contains(mind.term.proposed, body.Slot) {
				mind.term.proposed, fresh = append(mind.term.proposed, body.Slot), append(fresh, body)
			}
		}
	}
	for _, entry := range e.Learned {
		mind.learned = append(mind.learned, entry)
		mind.waiting = slices.DeleteFunc(mind.waiting, func(v paxos.Value) bool { return v.ID == entry.Value.ID })
	}
	return fresh
}

// void reports whether an acceptor's promise no longer counts, because the acceptor has recalled since it gave that
// promise.
func (t *term) void(acceptor int) bool {
	id := IDs[acceptor]
	return t.promises[acceptor].Recalls.Of(id).Less(t.recalls.Of(id))
}

// promisers names the acceptors whose promises count, or if void is set, those whose promises are void.
func (t *term) promisers(void bool) (names []string) {
	for i, promise := range t.promises {
		if promise != nil && t.void(i) == void {
			names = append(names, actorNames[i])
		}
	}
	return names
}

// heard says what a proposer has heard from one acceptor about its latest ballot.
func (s *Stage) heard(mind *mind, acceptor int) (said []string) {
	t := &mind.term
	if promise := t.promises[acceptor]; promise != nil && t.void(acceptor) {
		said = append(said, "a void promise")
	} else if promise != nil {
		said = append(said, "promised")
		for _, v := range promise.Votes {
			said = append(said, fmt.Sprintf("had voted %v slot %d = %s", v.Ballot, v.Slot, s.name(v.Value)))
		}
	}
	for _, slot := range t.proposed {
		if slices.Contains(mind.voters[proposal{t.ballot, slot}], actorNames[acceptor]) {
			said = append(said, fmt.Sprintf("accepted slot %d", slot))
		}
	}
	if refusal := t.refusals[acceptor]; refusal != (paxos.Ballot{}) {
		said = append(said, fmt.Sprintf("refused for %v", refusal))
	}
	return said
}
