package sim

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/recall"
	"paxosd/internal/verify/describe"
	"paxosd/paxos"
)

// Seconds gives a simulated time to the microsecond, as in "1.250000".
func Seconds(t time.Duration) string {
	return fmt.Sprintf("%d.%06d", t/time.Second, t%time.Second/time.Microsecond)
}

// WriteTrace prints the events of a recorded run, one to a line.
func (r *Result) WriteTrace(to io.Writer) error {
	out := bufio.NewWriter(to)
	for _, e := range r.Events {
		fmt.Fprintf(out, "%10s %-3s %-8s %s\n", Seconds(e.At), e.Node, e.Role, e)
	}
	return out.Flush()
}

// String says what happened, without the time, the node and the role.
func (e Event) String() string {
	if e.Kind != Message {
		return e.Text
	}
	text := fmt.Sprintf("→ %s %s", e.To, e.Text)
	switch {
	case e.To == e.Node:
		return text
	case e.Fate == Delivered:
		return fmt.Sprintf("%s (arrives %s)", text, Seconds(e.Arrived))
	default:
		return fmt.Sprintf("%s (%s)", text, e.Fate)
	}
}

// messageEvent gives a message's text, the role that sends it, and its ballot and slot.
func messageEvent(m *paxos.Message) Event {
	e := Event{Kind: Message, Type: m.Body.Kind(), Text: describe.Body(m.Body), Role: "gossip"}
	switch b := m.Body.(type) {
	case paxos.Prepare:
		e.Role, e.Ballot = "proposer", b.Ballot
	case paxos.Accept:
		e.Role, e.Ballot, e.Slot = "proposer", b.Ballot, b.Slot
	case paxos.Commit:
		e.Role, e.Ballot = "proposer", b.Ballot
	case paxos.Forward, paxos.Handover:
		e.Role = "proposer"
	case paxos.Promise:
		e.Role, e.Ballot = "acceptor", b.Ballot
	case paxos.Accepted:
		e.Role, e.Ballot, e.Slot = "acceptor", b.Ballot, b.Slot
	case paxos.Refusal:
		e.Role, e.Ballot = "acceptor", b.Promised
	case paxos.Probed:
		e.Role = "acceptor"
	case paxos.Probe, paxos.Fetch, paxos.Chosen, paxos.Trimmed:
		e.Role = "learner"
	case cluster.Heartbeat:
		e.Text += fmt.Sprintf(" applied %d, highest %d, stored %d, ballot %v, leader %v, hears %t",
			m.First-1, b.Highest, b.Stored, b.Ballot, b.Leader, b.Hears)
		if b.Standing != cluster.Good {
			e.Text += ", " + string(b.Standing)
		}
	case recall.Ask:
		e.Role, e.Ballot = "proposer", b.Ballot
	case recall.Answer:
		e.Role, e.Ballot = "acceptor", b.Ballot
	case cluster.Twin:
		e.Text += " at " + b.Address
	case cluster.Hello:
		e.Text = strings.TrimSpace(e.Text + " " + roster(b.Founders))
	}
	return e
}

// roster lists members with the start of their identities, and any weight but 1.
func roster(members paxos.Members) string {
	seats := make([]string, len(members))
	for i, m := range members {
		seats[i] = string(m.ID[:min(len(m.ID), len(m.ID.Name())+5)])
		if m.Weight != 1 {
			seats[i] += fmt.Sprintf("×%d", m.Weight)
		}
	}
	return strings.Join(seats, " ")
}
