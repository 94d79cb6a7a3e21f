package main

import (
	"fmt"
	"math"
	"strings"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/internal/server/input"
	"paxosd/internal/server/listjson"
	"paxosd/internal/server/service"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const (
	day = 24 * time.Hour

	// maxListsNamed bounds the lists that one warning names.
	maxListsNamed = 5
)

// raiseMaxAge raises each list's max_age to age, if the list has a shorter one. It applies the change as one more
// slot, and reads no clock. So founders that were restored with the same age have the same state, and founders with
// different ages notice the difference.
func raiseMaxAge(state kv.Store, age time.Duration) error {
	r, err := replica.Open(state, service.Machine)
	if err != nil {
		return err
	}
	view := replica.View{Store: state}
	batch, raised := replica.NewBatch(r.Millis, 0), false
	for name, info := range list.All(&view, "", "") {
		if kept := info.Retention; kept.MaxAge != 0 && kept.MaxAge < age {
			kept.MaxAge, raised = age, true
			batch = replica.Command{Kind: replica.Invoke, Data: list.Retain(name, kept)}.AppendTo(batch)
		}
	}
	if view.Err != nil || !raised {
		return view.Err
	}
	id := paxos.ValueID{Origin: "restore", Boot: 1, Seq: uint64(r.Applied) + 1} // no node has an ID of this form
	_, err = r.Apply(paxos.Entry{Slot: r.Applied + 1, Value: paxos.Value{ID: id, Data: batch}})
	return err
}

// describeExpired warns of the entries that a cluster on this state would drop at once for their age, or gives "".
func describeExpired(state kv.Reader, now time.Time) (string, error) {
	view := replica.View{Store: state}
	var named []string
	lists, enough := 0, day
	for name, info := range list.All(&view, "", "") {
		if info.Retention.MaxAge == 0 {
			continue
		}
		expired := countBefore(&view, name, info, now.Add(-info.Retention.MaxAge))
		if expired == 0 {
			continue
		}
		lists++
		if lists <= maxListsNamed {
			named = append(named, fmt.Sprintf("%d of %d in %s (max_age %s)", expired, info.Length-info.First, input.Quote(name), listjson.FormatDuration(info.Retention.MaxAge)))
		}
		// The age that is suggested leaves a day to spare.
		for enough < math.MaxInt64/2 && countBefore(&view, name, info, now.Add(day-enough)) > 0 {
			enough *= 2
		}
	}
	if lists == 0 {
		return "", view.Err
	}
	if lists > maxListsNamed {
		named = append(named, "and some in "+count(lists-maxListsNamed, "more list"))
	}
	return fmt.Sprintf("entries are older than their list's max_age, and will be dropped as soon as the cluster serves: %s. "+
		"To keep them, empty the directory and restore again with --max-age %s", strings.Join(named, ", "), listjson.FormatDuration(enough)), view.Err
}

// countBefore gives the number of a list's entries that were appended before t.
func countBefore(view rsm.View, name string, info list.Info, t time.Time) uint64 {
	index, _ := list.Since(view, name, t)
	return max(index, info.First) - info.First
}
