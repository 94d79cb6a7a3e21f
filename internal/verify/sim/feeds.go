package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// sideNames are the lists beside the main list. Clients turn the last two into feeds and back.
// Some of feedPrefixes cover the name of a feed, which must then not be copied.
var (
	sideNames    = [...]string{"list-a", "other", "feed", "list-feed"}
	feedPrefixes = []string{"", "list", "list", "list-", "o"}
)

const firstFeed = 2 // in sideNames

// feedRequests is the workload on the side lists.
var feedRequests = []Request{Read, Read, AppendRun, AppendRun, Txn, Txn, Txn, SetFeed, SetFeed, UnsetFeed, TrimSide, DeleteSide}

// A sideList is what a read sees of a side list, apart from its entries.
type sideList struct {
	first, length uint64
	isFeed        bool
	prefix        string
}

type sideLists [len(sideNames)]sideList

func readSides(view rsm.View) (sides sideLists) {
	prefixes := list.Feeds(view)
	for i, name := range sideNames {
		info := list.Stat(view, name)
		prefix, isFeed := prefixes[name]
		sides[i] = sideList{info.First, info.Length, isFeed, prefix}
	}
	return sides
}

func (sides sideLists) String() string {
	var b strings.Builder
	for i, side := range sides {
		if side != (sideList{}) {
			fmt.Fprintf(&b, ", %s from %d to %d", sideNames[i], side.first, side.length)
		}
		if side.isFeed {
			fmt.Fprintf(&b, " following %q", side.prefix)
		}
	}
	return b.String()
}

// drawFeedArguments aims most appends at plain lists, and a few at lists that may be feeds.
func (w *world) drawFeedArguments(o *operation) {
	target := func() string {
		if w.chance(0.1) {
			return pick(w.rng, sideNames[firstFeed:]...)
		}
		return pick(w.rng, listName, sideNames[0], sideNames[1])
	}
	switch o.kind {
	case AppendRun:
		o.targets = slices.Repeat([]string{target()}, pick(w.rng, 1, 2, 3, 40))
	case Txn:
		for range pick(w.rng, 2, 3, 4) {
			o.targets = append(o.targets, target())
		}
	case SetFeed, UnsetFeed:
		o.side, o.prefix = firstFeed+w.random.IntN(len(sideNames)-firstFeed), pick(w.rng, feedPrefixes...)
	case TrimSide, DeleteSide:
		o.side = w.random.IntN(len(sideNames))
		o.index = w.random.Uint64N(w.history.states[w.history.shown].sides[o.side].length + 2)
	}
}

// value is what an AppendRun or a Txn appends to its i-th target.
func (o *operation) value(i int) []byte { return fmt.Appendf(o.entry(), ".%d", i) }

// encodeAppends gives the real command of an AppendRun or a Txn.
func (o *operation) encodeAppends() []byte {
	values, ops := make([][]byte, len(o.targets)), make([]list.Op, len(o.targets))
	for i, name := range o.targets {
		values[i], ops[i] = o.value(i), list.Op{List: name, Value: o.value(i)}
	}
	if o.kind == Txn {
		return list.Txn(ops...)
	}
	return list.Append(o.targets[0], values...)
}

// push appends a value to one of the model's lists and to the feeds that cover that list.
// It gives the list's new length.
func (s *state) push(name, value string, now time.Time) uint64 {
	var index uint64
	if name == listName {
		index = s.length
		s.length, s.last = s.length+1, value
		s.entries = append(s.entries, listEntry{value, now, now})
	} else {
		index = s.pushSide(slices.Index(sideNames[:], name), value)
	}
	for i, side := range s.sides {
		if side.isFeed && strings.HasPrefix(name, side.prefix) {
			s.pushSide(i, fmt.Sprintf(`{"list":%q,"index":%d,"value":%s}`, name, index, value))
		}
	}
	return index + 1
}

func (s *state) pushSide(side int, value string) (index uint64) {
	s.sideEntries[side] = append(s.sideEntries[side], value)
	s.sides[side].length++
	return s.sides[side].length - 1
}

func (s *state) isFeed(name string) bool {
	i := slices.Index(sideNames[:], name)
	return i >= 0 && s.sides[i].isFeed
}

// stepAppends carries out an AppendRun or a Txn on the model, and reports whether the machine's answer is right. If
// any target is a feed, nothing is appended.
func (s *state) stepAppends(o *operation, now time.Time, result []byte, refusal error) bool {
	if slices.ContainsFunc(o.targets, s.isFeed) {
		return refusal != nil
	}
	lengths := make([]uint64, len(o.targets))
	for i, name := range o.targets {
		lengths[i] = s.push(name, string(o.value(i)), now)
	}
	if o.kind == Txn {
		got, err := list.DecodeTxnResult(result)
		return refusal == nil && err == nil && slices.Equal(got.Lengths, lengths)
	}
	got, err := list.DecodeResult(result)
	return refusal == nil && err == nil && got.Appended && got.Index == lengths[0]-1 && got.Length == lengths[len(lengths)-1]
}

// stepSetting is like stepAppends, for a SetFeed or an UnsetFeed. Both need format 3.
func (s *state) stepSetting(o *operation, format uint64, refusal error) bool {
	if format < 3 {
		return refusal != nil
	}
	side := &s.sides[o.side]
	side.isFeed, side.prefix = false, ""
	if o.kind == SetFeed {
		side.isFeed, side.prefix = true, o.prefix
	}
	return refusal == nil
}

// stepSideDrop is like stepAppends, for a TrimSide or a DeleteSide. Deleting a feed makes it a plain list.
func (s *state) stepSideDrop(o *operation, result []byte) bool {
	side := &s.sides[o.side]
	ok := o.kind == DeleteSide || o.index <= side.length
	if o.kind == DeleteSide {
		*side = sideList{first: side.length, length: side.length}
	} else if ok {
		side.first = max(side.first, o.index)
	}
	got, err := list.DecodeTrimResult(result)
	return err == nil && got.OK == ok && got.Info == list.Info{First: side.first, Length: side.length}
}

// checkSides compares the side lists in a view with the model's. checked has the lists as they were at the last
// check, and the entries that they had then are skipped.
func (w *world) checkSides(where string, view rsm.View, model *state, checked sideLists) {
	if got := readSides(view); got != model.sides {
		w.fail(FeedsMerge, "%s, the side lists are%v; the model's are%v", where, got, model.sides)
		return
	}
	for i, side := range model.sides {
		next := max(side.first, checked[i].length)
		for index, value := range list.Entries(view, sideNames[i], next, side.length) {
			if want := model.sideEntries[i][next]; index != next || string(value) != want {
				w.fail(FeedsMerge, "%s, %s has %s at index %d, and the model has %s at index %d", where, sideNames[i], value, index, want, next)
				return
			}
			next++
		}
		if next != side.length {
			w.fail(FeedsMerge, "%s, %s lacks its entry at index %d", where, sideNames[i], next)
		}
	}
}

// checkFeeds compares every entry of a node's side lists with the model as of the slot that the node has applied.
// That shows that a feed's copy is always stored together with its source, however the node got its state.
func (w *world) checkFeeds(at *host) {
	if !slices.Contains(w.Plan.Workload, SetFeed) {
		return
	}
	meta, err := replica.ReadMeta(at.store)
	if err != nil || meta.Applied > w.oracle.applied() {
		w.fail(SameReplicas, "%s has applied slot %d, of %d that are chosen: %v", at.name, meta.Applied, w.oracle.applied(), err)
		return
	}
	model := &w.history.states[meta.Applied]
	w.checkSides(fmt.Sprintf("on %s after slot %d", at.name, meta.Applied), &replica.View{Store: at.store}, model, sideLists{})
	installed := at.process != nil && at.process.status != nil && at.process.status.Snapshots > 0
	w.paths.count(feedReadAfterSnapshot, installed && slices.ContainsFunc(model.sides[:], func(s sideList) bool { return s.isFeed && s.first < s.length }))
}

// countFeedPaths counts the paths that a write reached, by comparing the model's side lists with those before the
// write.
func (w *world) countFeedPaths(o *operation, before sideLists) {
	w.paths.count(feedBeforeFormat3, o.kind == SetFeed && o.refusal != nil)
	w.paths.count(feedRefusedAppend, len(o.targets) > 0 && o.refusal != nil)
	for i, after := range w.history.model.sides {
		copied := after.isFeed && after.length > before[i].length
		w.paths.count(feedCopied, copied)
		w.paths.count(feedCopiedTxn, copied && o.kind == Txn)
		w.paths.count(feedCopiedAfterUpgrade, copied && w.Plan.Upgrade > 0)
		w.paths.count(feedTrimmed, after.isFeed && after.first > before[i].first)
		w.paths.count(feedEnded, before[i].isFeed && !after.isFeed)
	}
}
