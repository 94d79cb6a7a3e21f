package sim

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/verify/describe"
	"paxosd/paxos"
)

// A Kind is a sort of event.
type Kind string

// The kinds of event.
const (
	Message   Kind = "message"
	Ask       Kind = "ask"       // a client or the operator makes a request
	Answer    Kind = "answer"    // and is answered, or gives up
	Chosen    Kind = "chosen"    // a quorum has voted for a value, whether or not any node knows
	Members   Kind = "members"   // a membership is chosen
	Up        Kind = "up"        // a node starts
	Down      Kind = "down"      // it crashes or stops
	Pause     Kind = "pause"     // it does nothing until Arrived
	Trouble   Kind = "trouble"   // any other change to its machine
	Partition Kind = "partition" // the set of links that are cut changes
	Log       Kind = "log"       // a line of a node's own log
	Phase     Kind = "phase"
	Broken    Kind = "broken" // an invariant; it is the last event
)

// A Fate is what became of a message.
type Fate string

// The fates of a message.
const (
	Delivered Fate = "delivered"
	Lost      Fate = "lost"
	Cut       Fate = "cut off"
	Unheard   Fate = "nobody there"
	InFlight  Fate = "still on its way"
)

// An Event is one thing that happened in a run.
type Event struct {
	At   time.Duration
	Kind Kind
	Node string // empty if it concerns no one node
	Role string // within the node
	Text string

	// A message that was repeated has two events.
	To      string
	Type    string // as in "prepare"
	Fate    Fate
	Arrived time.Duration // 0 if it never did

	Ballot paxos.Ballot // of a message or a chosen value, if it has one
	Slot   paxos.Slot   // likewise
}

func (w *world) note(kind Kind, h *host, format string, args ...any) {
	if !w.recording {
		return
	}
	e := Event{At: w.now, Kind: kind, Role: roles[kind], Text: fmt.Sprintf(format, args...)}
	if h != nil {
		e.Node = h.name
	}
	w.Events = append(w.Events, e)
}

var roles = map[Kind]string{
	Ask: "client", Answer: "client", Chosen: "oracle", Members: "oracle", Broken: "oracle", Log: "log",
	Up: "machine", Down: "machine", Pause: "machine", Trouble: "machine", Partition: "network", Phase: "phase",
}

func (w *world) lastEvent() *Event { return &w.Events[len(w.Events)-1] }

func (w *world) noteMessage(from, to *host, m *paxos.Message, fate Fate) {
	if !w.recording {
		return
	}
	e := messageEvent(m)
	e.At, e.Node, e.To, e.Fate = w.now, from.name, cmp.Or(m.To.Name(), "?"), fate
	if to != nil {
		e.To = to.name
	}
	w.Events = append(w.Events, e)
}

// noteLocal records the messages between a node's proposer and its own acceptor, except those by which the two only
// report their progress.
func (w *world) noteLocal(h *host, m *paxos.Message) {
	if !w.recording {
		return
	}
	if forAcceptor, _ := handler.Route(m.Body); forAcceptor || w.running == &h.process.acceptor && m.Body.Kind() != "pong" {
		w.noteMessage(h, h, m, Delivered)
		w.lastEvent().Arrived = w.now
	}
}

func (w *world) noteChosen(slot paxos.Slot, p *proposal) {
	if w.recording {
		w.note(Chosen, nil, "slot %d chooses %v under ballot %v", slot, describe.Value(p.value), p.ballot)
		w.lastEvent().Slot, w.lastEvent().Ballot = slot, p.ballot
	}
}

func (w *world) noteMembership(era paxos.Era) {
	w.note(Members, nil, "from slot %d the members are %s", era.From, roster(era.Members))
}

func (w *world) notePause(h *host) {
	if until := h.process.pausedUntil; w.recording {
		w.note(Pause, h, "is paused until %s", Seconds(until))
		w.lastEvent().Arrived = until
	}
}

func (w *world) noteAnswer(h *host, o *operation, err error) {
	switch {
	case !w.recording:
	case err != nil:
		w.note(Answer, h, "#%d fails: %v", o.number, err)
	case o.kind == Read:
		w.note(Answer, h, "#%d sees %v", o.number, o.saw)
	default:
		w.note(Answer, h, "#%d is done in slot %d", o.number, o.slot)
	}
}

func (w *world) notePartition() {
	if !w.recording {
		return
	}
	var links []string
	for _, from := range w.present() {
		for _, to := range w.present() {
			if there, back := from.cut[to.index], to.cut[from.index]; there && !back {
				links = append(links, from.name+"→"+to.name)
			} else if there && from.index < to.index {
				links = append(links, from.name+"↔"+to.name)
			}
		}
	}
	if cuts := strings.Join(links, " "); cuts != w.cuts {
		w.cuts = cuts
		if cuts == "" {
			w.note(Partition, nil, "all links are whole")
		} else {
			w.note(Partition, nil, "links cut: %s", cuts)
		}
	}
}

func (w *world) logger(h *host) *slog.Logger { return slog.New(nodeLog{w, h}) }

// nodeLog puts a node's log in the record.
type nodeLog struct {
	world *world
	host  *host
}

func (l nodeLog) Enabled(context.Context, slog.Level) bool { return l.world.recording }

func (l nodeLog) Handle(_ context.Context, r slog.Record) error {
	text := r.Message
	for attr := range r.Attrs {
		text += " " + attr.String()
	}
	l.world.note(Log, l.host, "%s", text)
	return nil
}

func (l nodeLog) WithAttrs([]slog.Attr) slog.Handler { return l }

func (l nodeLog) WithGroup(string) slog.Handler { return l }
