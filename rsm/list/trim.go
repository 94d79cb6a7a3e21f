package list

import (
	"encoding/binary"
	"math"
	"time"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

const (
	// tidyDelay is how long the entries beyond a list's MaxEntries are left, in milliseconds. Many are
	// then dropped in one step, and a reader that keeps up has had time to read them.
	tidyDelay = 500
	// tidyLists is the most lists that one Tidy works on.
	tidyLists = 256
)

// Retention says which of a list's entries may be dropped: those that are not among the
// newest MaxEntries, and those older than MaxAge. A zero is no bound. [Tidy] drops them.
type Retention struct {
	MaxEntries uint64
	MaxAge     time.Duration // in whole milliseconds; more is rounded up
}

// Trim makes the command that drops the entries below an index. It changes nothing if
// that is past the list's length. No index is ever used again.
//
// Like all the commands that drop entries, it is refused until the cluster's format is 2.
func Trim(name string, before uint64) []byte {
	return codec.AppendUints(codec.AppendBytes([]byte{Tag, kindTrim}, name), before)
}

// Delete makes the command that drops all of a list's entries and its retention, and makes a feed a
// plain list. [All] then leaves the list out until the next append, whose index is the length that the
// list had.
func Delete(name string) []byte { return codec.AppendBytes([]byte{Tag, kindDelete}, name) }

// Retain makes the command that replaces a list's retention, and applies it.
func Retain(name string, r Retention) []byte {
	age := uint64(max(r.MaxAge, 0)) / uint64(time.Millisecond)
	if r.MaxAge%time.Millisecond > 0 {
		age = min(age+1, maxAge)
	}
	return codec.AppendUints(codec.AppendBytes([]byte{Tag, kindRetain}, name), r.MaxEntries, age)
}

// maxAge is the most milliseconds that a [time.Duration] holds.
const maxAge = math.MaxInt64 / uint64(time.Millisecond)

// Tidy makes the command that applies the retention of the lists that are due. Send it whenever
// [NeedsTidy] says so. Its result is empty unless it has left some lists for another Tidy.
func Tidy() []byte { return []byte{Tag, kindTidy} }

// NeedsTidy reports whether [Tidy] would have work to do at a log time.
func NeedsTidy(view rsm.View, now time.Time) bool {
	for range view.Scan(keyDue, dueKey(millis(now)+1, "")) {
		return true
	}
	if view.Get(keyUpgrade) == nil {
		for range All(view, "", "") {
			return true // Tidy must store the time that dates the entries of format 1; see upgradeTime
		}
	}
	return false
}

// A TrimResult is what came of [Trim], [Delete] or [Retain].
type TrimResult struct {
	OK   bool // false if Trim was given an index past the length
	Info      // just after the command
}

// DecodeTrimResult reads the result of [Trim], [Delete] or [Retain].
func DecodeTrimResult(result []byte) (TrimResult, error) {
	r := codec.NewReader(result)
	kind := r.Byte()
	h := head{first: r.Uint(), run: run{end: r.Uint()}, maxEntries: r.Uint(), maxAge: r.Uint()}
	if !r.Done() || kind != resultTrimmed && kind != resultPastEnd {
		return TrimResult{}, errResult
	}
	return TrimResult{OK: kind == resultTrimmed, Info: h.info()}, nil
}

func applyTrim(tx rsm.Tx, kind byte, r codec.Reader) ([]byte, error) {
	h := readHead(tx, string(r.Bytes()))
	var number, age uint64
	if kind != kindDelete {
		number = r.Uint()
	}
	if kind == kindRetain {
		age = r.Uint()
	}
	if !r.Done() || age > maxAge {
		return nil, errCommand
	}
	outcome, exists := byte(resultTrimmed), !h.deleted && (h.dated || h.end > 0)
	switch {
	case kind == kindTrim && number > h.end:
		outcome = resultPastEnd
	case kind == kindTrim && number > h.first:
		h.trim(tx, number)
		h.store(tx, nil)
	case kind == kindRetain && (exists || number != 0 || age != 0):
		h.maxEntries, h.maxAge = number, age
		h.retain(tx)
		h.store(tx, nil)
	case kind == kindDelete && exists:
		h.maxEntries, h.maxAge = 0, 0
		h.trim(tx, h.end)
		h.setDue(tx, 0)
		unsetFeed(tx, h.name)
		tx.Delete(h.key)
		if h.end > 0 {
			tx.Set(keyDeleted+h.name, h.encode(nil))
		}
	}
	return encodeResult(outcome, h.first, h.end, h.maxEntries, h.maxAge), nil
}

func applyTidy(tx rsm.Tx) (result []byte) {
	upgradeTime(tx)
	var names []string
	for key := range tx.Scan(keyDue, dueKey(millis(tx.Time())+1, "")) {
		if len(names) == tidyLists {
			result = []byte{resultMore}
			break
		}
		names = append(names, key[len(dueKey(0, "")):])
	}
	for _, name := range names {
		h := readHead(tx, name)
		h.retain(tx)
		h.store(tx, nil)
	}
	return result
}

// trim drops the entries below an index, which must not be past the length. Its cost does not depend on
// their number.
func (h *head) trim(tx rsm.Tx, before uint64) {
	h.date(tx)
	if before <= h.first {
		return
	}
	h.droppedBy = min(h.markOf(tx, before-1).time+markSpan, millis(tx.Time())+1)
	if h.first < h.markFrom {
		host.Discard(tx, indexKey(keyMark, h.name, h.first+1), indexKey(keyMark, h.name, before+1))
	}
	if h.first < h.start() {
		host.Discard(tx, runKey(h.name, h.first+1), runKey(h.name, before+1))
	}
	h.first = before
	if before >= h.start() {
		h.run = h.from(before)
	} else if r := decodeRun(find(tx, keyRun, h.name, before)); r.start() < before && before < r.end {
		r.from(before).store(tx, h.name)
	}
}

// retain drops the entries that are outside the list's retention, and schedules the Tidy for when the
// next will be too old.
func (h *head) retain(tx rsm.Tx) {
	h.date(tx)
	before, due := h.first, uint64(0)
	if h.maxEntries != 0 {
		before = max(before, h.end-min(h.maxEntries, h.end))
	}
	if now := millis(tx.Time()); h.maxAge != 0 && now > h.maxAge {
		before = max(before, h.search(tx, now-h.maxAge))
	}
	h.trim(tx, before)
	if h.maxAge != 0 && h.first < h.end {
		due = h.markOf(tx, h.first).time + markSpan + h.maxAge
	}
	h.setDue(tx, due)
}

// planTidy schedules a Tidy for the list, if its retention needs one after an append that brings it to
// length.
func (h *head) planTidy(tx rsm.Tx, length uint64) {
	due := h.due
	if h.maxAge != 0 && due == 0 { // the list was empty, so the new entries are its oldest
		due = h.markTime + markSpan + h.maxAge
	}
	if h.maxEntries != 0 && length-h.first > h.maxEntries {
		if soon := millis(tx.Time()) + tidyDelay; due == 0 || soon < due {
			due = soon
		}
	}
	h.setDue(tx, due)
}

func (h *head) setDue(tx rsm.Tx, due uint64) {
	if due == h.due {
		return
	}
	if h.due != 0 {
		tx.Delete(dueKey(h.due, h.name))
	}
	h.due = due
	if due != 0 {
		tx.Set(dueKey(due, h.name), []byte{})
	}
}

func dueKey(due uint64, name string) string {
	return string(binary.BigEndian.AppendUint64([]byte(keyDue), due)) + name
}
