package service

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// importTag starts a command that imports parts of lists. Each part is its flags, name, index,
// number of values and the values, and then the fields of its outline if it has one.
const importTag = 'I'

// usualPartBytes is about what a part takes besides its name and values. It only sizes a buffer.
const usualPartBytes = 32

// The flags of a part.
const (
	flagMayTrim = 1 << iota
	flagOutline
	flagFeed
)

// A Part is consecutive entries of one list, as another cluster held them.
type Part struct {
	List    string
	Index   uint64 // of the first value
	Values  [][]byte
	Outline *Outline // nil if only the entries are known
	MayTrim bool     // the caller has the right to trim the list
}

// An Outline is all that a whole list has apart from its entries.
type Outline struct {
	list.Info
	Feed *string // the prefix, if the list is a feed
}

// A Conflict is why a part cannot be imported.
type Conflict uint64

// The conflicts are stored in results.
const (
	OtherValue     Conflict = 1 // the list has another value at some index
	OtherEntries   Conflict = 2 // the list keeps entries outside the outline
	OtherRetention Conflict = 3
	OtherFeed      Conflict = 4 // the list is a feed, and the part does not describe the same feed
	Gap            Conflict = 5 // the part starts past the list's length
	Trimmed        Conflict = 6 // the list has dropped entries of the part, and has no retention to explain that
	NeedsTrim      Conflict = 7 // the part would skip indexes or bypass a feed, and MayTrim is not set
)

// An ImportResult is what came of [Import]. With a Conflict, nothing was changed, and the counts are 0.
type ImportResult struct {
	Added   uint64 // entries
	Present uint64 // entries that the lists had already
	Dropped uint64 // entries that a retention has dropped, and so could not be compared
	Changed uint64 // lists

	Conflict Conflict
	Place    uint64 // of the part that has the conflict
	Index    uint64 // of the entry in conflict, or else the list's length
}

// Import makes the command that adds to each list the entries of its part that it lacks. It changes
// all the lists or none. No two parts may be of one list. The cluster's format must be at least 3.
//
// Entries that a list has already are compared, so an import can be repeated, and needs no record of its
// progress. A list gets its retention and becomes a feed only with its last entry, so that
// nothing trims it or adds to it before then.
func Import(parts []Part) []byte {
	size := 1
	for _, p := range parts {
		for _, value := range p.Values {
			size += codec.Size(value)
		}
		size += usualPartBytes + len(p.List)
	}
	command := append(make([]byte, 0, size), importTag)
	for _, p := range parts {
		var flags uint64
		if p.MayTrim {
			flags |= flagMayTrim
		}
		if p.Outline != nil {
			flags |= flagOutline
		}
		if p.Outline != nil && p.Outline.Feed != nil {
			flags |= flagFeed
		}
		command = codec.AppendUints(codec.AppendBytes(codec.AppendUint(command, flags), p.List), p.Index, uint64(len(p.Values)))
		for _, value := range p.Values {
			command = codec.AppendBytes(command, value)
		}
		if o := p.Outline; o != nil {
			command = codec.AppendUints(command, o.First, o.Length, o.Retention.MaxEntries, uint64(o.Retention.MaxAge))
		}
		if flags&flagFeed != 0 {
			command = codec.AppendBytes(command, *p.Outline.Feed)
		}
	}
	return command
}

func decodeParts(command []byte) (parts []Part, ok bool) {
	r, seen := codec.NewReader(command[1:]), map[string]bool{}
	for r.More() {
		flags := r.Uint()
		p := Part{List: string(r.Bytes()), Index: r.Uint(), MayTrim: flags&flagMayTrim != 0}
		count := r.Uint()
		if seen[p.List] || count > uint64(len(r.Rest())) || p.Index+count < p.Index {
			return nil, false
		}
		seen[p.List], p.Values = true, make([][]byte, count)
		for i := range p.Values {
			p.Values[i] = r.Bytes()
		}
		if flags&flagOutline != 0 {
			p.Outline = &Outline{Info: list.Info{First: r.Uint(), Length: r.Uint()}}
			p.Outline.Retention = list.Retention{MaxEntries: r.Uint(), MaxAge: time.Duration(r.Uint())}
			if flags&flagFeed != 0 {
				p.Outline.Feed = new(string(r.Bytes()))
			}
		}
		parts = append(parts, p)
	}
	return parts, r.Done()
}

// DecodeImportResult reads the result of [Import].
func DecodeImportResult(result []byte) (ImportResult, error) {
	r := codec.NewReader(result)
	decoded := ImportResult{r.Uint(), r.Uint(), r.Uint(), r.Uint(), Conflict(r.Uint()), r.Uint(), r.Uint()}
	return decoded, r.Err()
}

// CheckImport gives the result that [Import] would have on a state. It does not count the feeds against their limits.
func CheckImport(view rsm.View, parts []Part) ImportResult {
	result, _ := planImport(view, parts)
	return result
}

func applyImport(tx rsm.Tx, command []byte) ([]byte, error) {
	parts, ok := decodeParts(command)
	if !ok {
		return nil, errCommand
	}
	r, plans := planImport(tx, parts)
	for i, plan := range plans {
		for _, step := range plan.steps {
			if _, err := list.Machine(tx, step); err != nil {
				return nil, fmt.Errorf("the list '%s' cannot be imported: %w", parts[i].List, err)
			}
		}
	}
	return codec.AppendUints(nil, r.Added, r.Present, r.Dropped, r.Changed, uint64(r.Conflict), r.Place, r.Index), nil
}

// A plan is what an import does to one list.
type plan struct {
	steps                   [][]byte // commands of the lists
	added, present, dropped uint64
}

// planImport gives a plan for each part, or none if any part has a conflict.
func planImport(view rsm.View, parts []Part) (result ImportResult, plans []plan) {
	feeds := list.Feeds(view)
	for place, p := range parts {
		plan, conflict, index := p.plan(view, feeds)
		if conflict != 0 {
			return ImportResult{Conflict: conflict, Place: uint64(place), Index: index}, nil
		}
		result.Added += plan.added
		result.Present += plan.present
		result.Dropped += plan.dropped
		if len(plan.steps) > 0 {
			result.Changed++
		}
		plans = append(plans, plan)
	}
	return result, plans
}

func (p Part) end() uint64 { return p.Index + uint64(len(p.Values)) }

// plan gives the plan for p, or else its conflict and the index for [ImportResult].
func (p Part) plan(view rsm.View, feeds map[string]string) (plan plan, _ Conflict, index uint64) {
	held := list.Stat(view, p.List)
	if conflict := p.conflictWith(held, feeds); conflict != 0 {
		return plan, conflict, held.Length
	}
	firstKept := max(p.Index, min(held.First, p.end()))
	firstNew := max(p.Index, min(held.Length, p.end()))
	plan.dropped, plan.present, plan.added = firstKept-p.Index, firstNew-firstKept, p.end()-firstNew
	if plan.dropped > 0 && held.Retention == (list.Retention{}) {
		return plan, Trimmed, p.Index
	}
	for index, value := range list.Entries(view, p.List, firstKept, firstNew) {
		if !bytes.Equal(value, p.Values[index-p.Index]) {
			return plan, OtherValue, index
		}
	}

	o := p.Outline
	onlyAName := o != nil && o.First == o.Length && !exists(view, p.List)
	if p.end() > held.Length || onlyAName {
		plan.steps = append(plan.steps, list.Place(p.List, firstNew, p.Values[firstNew-p.Index:]...))
	}
	if o == nil || p.end() < o.Length {
		return plan, 0, 0
	}
	if !sameRetention(held.Retention, o.Retention) {
		plan.steps = append(plan.steps, list.Retain(p.List, o.Retention))
	}
	if _, isFeed := feeds[p.List]; o.Feed != nil && !isFeed {
		plan.steps = append(plan.steps, list.SetFeed(p.List, *o.Feed))
	}
	return plan, 0, 0
}

// conflictWith gives the first conflict that shows without a look at the entries, or 0.
func (p Part) conflictWith(held list.Info, feeds map[string]string) Conflict {
	o := p.Outline
	prefix, isFeed := feeds[p.List]
	skips, grows := p.Index > held.Length, p.end() > held.Length
	switch {
	case o != nil && (held.Length > o.Length || held.First < min(o.First, held.Length)):
		return OtherEntries
	case o != nil && held.Retention != (list.Retention{}) && !sameRetention(held.Retention, o.Retention):
		return OtherRetention
	case isFeed && o == nil && grows, isFeed && o != nil && (o.Feed == nil || *o.Feed != prefix):
		return OtherFeed
	case skips && (held.First < held.Length || o != nil && p.Index > o.First):
		return Gap
	case !p.MayTrim && (skips || grows && isFollowed(p.List, feeds)):
		return NeedsTrim
	}
	return 0
}

// sameRetention compares two retentions as they would be stored, since that rounds an age.
func sameRetention(stored, given list.Retention) bool {
	return stored == given || bytes.Equal(list.Retain("", stored), list.Retain("", given))
}

// isFollowed reports whether a feed would copy what is appended to a list.
func isFollowed(name string, feeds map[string]string) bool {
	for _, prefix := range feeds {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func exists(view rsm.View, name string) bool { return view.Get(list.Key(name)) != nil }
