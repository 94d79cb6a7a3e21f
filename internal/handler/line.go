package handler

import (
	"slices"

	"paxosd/paxos"
)

// maxInLine is room for a bid of each member.
const maxInLine = 32

// A line keeps Prepares from the acceptor until the ballot that they are to come
// after has proposed. One sync then serves the vote that ends a turn and the
// promise that starts the next. To the acceptor, such a Prepare is merely late.
type line struct {
	proposed paxos.Ballot // the highest that sent an Accept
	waiting  []paxos.Message
}

// join takes m, which holds a Prepare, if it has to wait.
func (l *line) join(m *paxos.Message) bool {
	if l.due(m) || len(l.waiting) == maxInLine {
		return false
	}
	l.waiting = append(l.waiting, *m)
	return true
}

// heard takes the ballot of an Accept.
func (l *line) heard(b paxos.Ballot) {
	if l.proposed.Less(b) {
		l.proposed = b
	}
}

// advance serves the Prepares that are due. It is for the end of a queue, so that
// all the Accepts that came together are served first.
func (l *line) advance(serve func(*paxos.Message)) {
	for i := range l.waiting {
		if l.due(&l.waiting[i]) {
			serve(&l.waiting[i])
		}
	}
	l.waiting = slices.DeleteFunc(l.waiting, func(m paxos.Message) bool { return l.due(&m) })
}

func (l *line) due(m *paxos.Message) bool { return !l.proposed.Less(m.Body.(paxos.Prepare).After) }
