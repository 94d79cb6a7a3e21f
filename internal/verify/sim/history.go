package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/internal/server/service"
	"paxosd/paxos"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// history checks that what clients are told is linearizable. The log gives the order, so no search is needed. A
// write takes effect in the slot where it is chosen, and must be chosen before it is answered. A read must see the
// model as of some slot that is no earlier than any slot which a client had been shown when the read began.
type history struct {
	operations []*operation
	model      state
	states     []state    // the model after each slot
	shown      paxos.Slot // the latest slot that any answer so far reflects
}

// An operation is one request of a client, through all of its attempts.
type operation struct {
	number     int
	kind       Request
	length     uint64 // that AppendAt expects
	index      uint64 // that Read starts at, or a trim ends at
	retention  list.Retention
	conditions []service.Condition
	owner      string
	lease      time.Duration
	from, to   int // accounts
	amount     int64
	targets    []string // the list that each value of an AppendRun or a Txn goes to
	side       int      // the side list that is set, unset, trimmed or deleted
	prefix     string   // that SetFeed gives it

	command replica.Command
	minSlot paxos.Slot // history.shown when the operation began
	open    int        // attempts that have not been rejected
	noSpace bool       // an attempt was rejected for lack of room

	slot    paxos.Slot // where it took effect; 0 if it has not
	result  []byte
	refusal error

	called, answered time.Duration // answered is 0 until the operation is answered
	saw              observation
}

// begin enters an operation, whose kind and arguments are set, in the history.
func (w *world) begin(o *operation, keyed bool, padding int) *operation {
	h := &w.history
	o.number, o.minSlot, o.called = len(h.operations), h.shown, w.now
	h.operations = append(h.operations, o)
	if o.kind != Read {
		o.command = replica.Command{Kind: replica.Invoke, Data: wrap(o.number, o.encode(), padding)}
		if keyed {
			o.command.Key = string(o.entry())
		}
	}
	return o
}

// execute is the state machine of the oracle's replica. It runs each chosen command on the real machine and on the
// model, and compares the two.
func (w *world) execute(tx rsm.Tx, data []byte) ([]byte, error) {
	h := &w.history
	number, _ := unwrap(data)
	if number >= len(h.operations) || !bytes.Equal(data, h.operations[number].command.Data) {
		w.fail(OnlyProposed, "slot %d holds a command that no client sent", tx.Slot())
		return nil, errors.ErrUnsupported
	}
	o, before := h.operations[number], h.model.observation
	result, refusal := machine(tx, data)
	right := h.model.step(o, tx, w.oracle.replica.Format, result, refusal)
	switch {
	case o.slot != 0:
		w.fail(ExactlyOnce, "%v takes effect in slot %d and again in slot %d", o, o.slot, tx.Slot())
	case o.open == 0:
		w.fail(NeverRejected, "%v was rejected, and takes effect in slot %d", o, tx.Slot())
	case (o.kind == Deposit || o.kind == Transfer) && refusal == nil && !readBalances(tx).hold(h.model.deposited):
		w.fail(MoneyKept, "%d was deposited, and after %v the balances are %v", h.model.deposited, o, readBalances(tx))
	case !right:
		w.fail(Linearizable, "the machine's answer to %v in slot %d is not the model's, which has %v", o, tx.Slot(), h.model.observation)
	}
	// The writes of a refused command are still in tx, and are discarded afterwards.
	if refusal == nil {
		w.checkSides(fmt.Sprintf("after #%d in slot %d", o.number, tx.Slot()), tx, &h.model, before.sides)
	}
	o.slot, o.result, o.refusal = paxos.Slot(tx.Slot()), bytes.Clone(result), refusal
	w.countListPaths(o, before)
	w.countFeedPaths(o, before.sides)
	return result, refusal
}

// checkWrite checks a node's answer to a write: the result, or the machine's refusal.
func (w *world) checkWrite(at *host, o *operation, result []byte, refusal error) {
	switch {
	case o.slot == 0:
		w.fail(Acknowledged, "%s acknowledges %v, which is not chosen", at.name, o)
	case !bytes.Equal(result, o.result) || errorText(refusal) != errorText(o.refusal):
		w.fail(Linearizable, "the answer of %s to %v is not the one that slot %d gave", at.name, o, o.slot)
	}
	w.history.shown = max(w.history.shown, o.slot)
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// checkRead reads a node's store at the first moment that the node allows it.
func (w *world) checkRead(at *host, o *operation) {
	h := &w.history
	w.checkFeeds(at)
	o.saw = look(&replica.View{Store: at.store})
	i := slices.IndexFunc(h.states[o.minSlot:], func(s state) bool { return s.observation == o.saw })
	if i < 0 {
		w.fail(Linearizable, "%v on %s sees %v, though before it began a client was shown slot %d, with %v",
			o, at.name, o.saw, o.minSlot, h.states[o.minSlot].observation)
		return
	}
	h.shown = max(h.shown, o.minSlot+paxos.Slot(i))
	next, gap := w.follow(at, "a read", o.index)
	w.paths.count(readTrimmed, gap)
	w.paths.count(readAfterTrim, !gap && o.saw.first > 0 && next > o.index)
}

// checkFinal checks the whole state of a node that has applied all that is chosen.
func (w *world) checkFinal(at *host) {
	w.checkFeeds(at)
	model := w.history.model.observation
	if saw := look(&replica.View{Store: at.store}); saw != model {
		w.fail(Acknowledged, "in the end %s has %v, and the model has %v", at.name, saw, model)
	}
	w.follow(at, "the last read", model.first)
	w.finishWatchers(at)
}
