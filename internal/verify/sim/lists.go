package sim

import (
	"fmt"
	"strings"
	"time"

	"paxosd/internal/server/service"
	"paxosd/rsm/list"
)

// retentionSlack is how long an entry may outlive its retention, if Tidy is sent.
const retentionSlack = time.Second

// A listEntry is an entry of the model's list. The model keeps the entries that were dropped, too.
type listEntry struct {
	value    string
	time     time.Time
	earliest time.Time // the earliest time that it may be dated at, since a restore can put log time back
}

// drawListArguments draws a request's indexes and conditions near the state that clients were last shown, so that
// some requests succeed and some fail.
func (w *world) drawListArguments(o *operation) {
	shown := w.history.states[w.history.shown]
	o.length = shown.length
	switch o.kind {
	case Read, Trim:
		o.index = w.random.Uint64N(shown.length + 2)
	case Retain:
		o.retention.MaxEntries = pick[uint64](w.rng, 0, 1, 5, 200)
		o.retention.MaxAge = pick(w.rng, 0, 0, 100*time.Millisecond, 2*time.Second)
	case AppendIf:
		length := service.Condition{Test: service.HasLength, Name: listName, Number: shown.length}
		token := service.Condition{Test: service.HasToken, Name: lockName, Number: shown.grants}
		kept := service.Condition{Test: service.Keeps, Name: listName, Number: shown.first}
		o.conditions = shuffled(w.rng, []service.Condition{length, token, kept})[:pick(w.rng, 1, 1, 2, 3)]
	}
}

func describeConditions(conditions []service.Condition) string {
	words := map[service.Test]string{service.HasLength: "length", service.HasToken: "token", service.Keeps: "keeps"}
	parts := make([]string, len(conditions))
	for i, c := range conditions {
		parts[i] = fmt.Sprint(words[c.Test], " ", c.Number)
	}
	return strings.Join(parts, " and ")
}

func (s *state) stepAppend(o *operation, now time.Time, result []byte) bool {
	failure, failed := service.Failed(result)
	for place, c := range o.conditions {
		found := service.Failure{Place: place, Number: s.length}
		holds := s.length == c.Number
		switch c.Test {
		case service.HasToken:
			s.endLease(now)
			found.Number, found.Owner, holds = s.token, s.owner, s.owner != "" && s.token == c.Number
		case service.Keeps:
			found.Number, holds = s.first, s.first <= c.Number
		}
		if !holds {
			return failed && failure == found
		}
	}
	ok := o.kind != AppendAt || o.length == s.length
	if ok {
		s.push(listName, string(o.entry()), now)
	}
	got, err := list.DecodeResult(result)
	return err == nil && got.Appended == ok && got.Length == s.length && (!ok || got.Index == s.length-1)
}

// stepDrop carries out a Trim, Delete, Retain or Tidy on the model. A retention leaves the machine some freedom in
// when it drops entries. So the model adopts the machine's first index, if that lies in the allowed range.
func (s *state) stepDrop(o *operation, now time.Time, result []byte, first uint64) bool {
	ok := o.kind != Trim || o.index <= s.length
	least, most := s.first, s.first
	switch {
	case !ok:
	case o.kind == Trim:
		least, most = o.index, o.index
	case o.kind == Delete:
		least, most, s.retention = s.length, s.length, list.Retention{}
	case o.kind == Retain:
		s.retention = o.retention
		fallthrough
	default:
		least, most = s.outside(now.Add(-retentionSlack), func(e listEntry) time.Time { return e.time }), s.outside(now, func(e listEntry) time.Time { return e.earliest })
	}
	if first < max(s.first, least) || first > max(s.first, most) {
		return false
	}
	s.first = first
	if first == s.length {
		s.last = ""
	}
	got, err := list.DecodeTrimResult(result)
	return o.kind == Tidy || err == nil && got.OK == ok && got.Info == list.Info{First: first, Length: s.length, Retention: s.retention}
}

// outside gives the index below which all entries were outside the retention at the time then.
func (s *state) outside(then time.Time, date func(listEntry) time.Time) uint64 {
	r, index := s.retention, s.first
	for ; index < s.length; index++ {
		outnumbered := r.MaxEntries != 0 && index+r.MaxEntries < s.length && !date(s.entries[index+r.MaxEntries]).After(then)
		if old := r.MaxAge != 0 && then.Sub(date(s.entries[index])) > r.MaxAge; !outnumbered && !old {
			break
		}
	}
	return index
}

// countListPaths counts the paths that a write reached, by comparing the model with its state before the write.
func (w *world) countListPaths(o *operation, before observation) {
	after := w.history.model.observation
	w.paths.count(trimmedByClient, after.first > before.first && (o.kind == Trim || o.kind == Delete))
	w.paths.count(droppedByCount, after.first > before.first && o.kind == Tidy && after.retention.MaxAge == 0)
	w.paths.count(droppedByAge, after.first > before.first && o.kind == Tidy && after.retention.MaxEntries == 0)
	if len(o.conditions) == 1 {
		held := after.length > before.length
		w.paths.count(lengthHeld, held && o.conditions[0].Test == service.HasLength)
		w.paths.count(lengthFailed, !held && o.conditions[0].Test == service.HasLength)
		w.paths.count(tokenHeld, held && o.conditions[0].Test == service.HasToken)
		w.paths.count(tokenFailed, !held && o.conditions[0].Test == service.HasToken && before.owner != "")
	}
}
