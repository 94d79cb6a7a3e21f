package list

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

// Replicas must agree on these bounds.
const (
	maxFeeds = 64 // every append looks through all of them
	// maxCopies is how many feeds may copy from one list. It bounds what one command can write.
	maxCopies = 8
)

// SetFeed makes the command that turns a list into a feed, or gives a feed another prefix.
// From then on, each value that is appended to a list whose name starts with prefix is also
// appended to the feed, in the same step, as
//
//	{"list":"order-17","index":3,"value":VALUE}
//
// VALUE is the value's own bytes, so the entry is JSON if the value is. A list that becomes a feed
// keeps the entries that it had. No feed copies the entries of another feed. A command that appends to
// a feed is refused.
//
// SetFeed is refused until the cluster's format is 3. It is also refused if there would be over 64
// feeds, or over 8 whose prefixes match one name. Its result is empty.
func SetFeed(name, prefix string) []byte {
	return codec.AppendBytes(codec.AppendBytes([]byte{Tag, kindSetFeed}, name), prefix)
}

// UnsetFeed makes the command that turns a feed into a plain list, with the entries that it has.
// It does nothing to a plain list. It too needs format 3, and its result is empty.
func UnsetFeed(name string) []byte { return codec.AppendBytes([]byte{Tag, kindUnsetFeed}, name) }

// Feeds gives the prefix of each feed, by the feed's name.
func Feeds(view rsm.View) map[string]string {
	prefixes := map[string]string{}
	for name, prefix := range readFeeds(view).all() {
		prefixes[string(name)] = string(prefix)
	}
	return prefixes
}

// A feedTable is the name and the prefix of each feed, as stored. It is empty if there is no feed.
type feedTable []byte

func readFeeds(view rsm.View) feedTable { return view.Get(keyFeeds) }

func (t feedTable) all() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, prefix []byte) bool) {
		for r := codec.NewReader(t); r.More(); {
			if !yield(r.Bytes(), r.Bytes()) {
				return
			}
		}
	}
}

// checkAppend refuses an append to a feed.
func (t feedTable) checkAppend(list string) error {
	for name := range t.all() {
		if string(name) == list {
			return fmt.Errorf("the list '%s' is a feed, and takes no appends; append to one of the lists that it follows", list)
		}
	}
	return nil
}

// copy appends values to each feed whose prefix matches source. They are the count values that source
// has just got, from index on.
func (t feedTable) copy(tx rsm.Tx, source string, index, count uint64, values []byte) {
	var copies []byte
	for name, prefix := range t.all() {
		if !strings.HasPrefix(source, string(prefix)) {
			continue
		}
		if copies == nil {
			copies = labelled(source, index, values)
		}
		readHead(tx, string(name)).extend(tx, count, copies)
		host.Copied(tx, len(copies))
	}
}

func applySetFeed(tx rsm.Tx, r codec.Reader) error {
	name, prefix := string(r.Bytes()), string(r.Bytes())
	if !r.Done() {
		return errCommand
	}
	feeds := Feeds(tx)
	feeds[name] = prefix
	if err := checkBounds(feeds); err != nil {
		return err
	}
	storeFeeds(tx, feeds)
	h := readHead(tx, name)
	h.date(tx)
	h.store(tx, nil) // the list exists from now on
	return nil
}

func applyUnsetFeed(tx rsm.Tx, r codec.Reader) error {
	name := string(r.Bytes())
	if !r.Done() {
		return errCommand
	}
	unsetFeed(tx, name)
	return nil
}

func unsetFeed(tx rsm.Tx, name string) {
	feeds := Feeds(tx)
	if _, isFeed := feeds[name]; isFeed {
		delete(feeds, name)
		storeFeeds(tx, feeds)
	}
}

// checkBounds enforces maxFeeds and maxCopies. Its errors name no feed and no prefix, since the caller
// may have no right to know them.
func checkBounds(feeds map[string]string) error {
	if len(feeds) > maxFeeds {
		return fmt.Errorf("there are already %d feeds, which is the limit; unset or delete one", maxFeeds)
	}
	// All the prefixes that match a name also match the longest of those prefixes. So it is enough to
	// try each prefix as a name.
	for _, name := range feeds {
		copies := 0
		for _, prefix := range feeds {
			if strings.HasPrefix(name, prefix) {
				copies++
			}
		}
		if copies > maxCopies {
			return fmt.Errorf("some lists with this prefix are already copied to %d feeds, which is the limit; unset or delete one", maxCopies)
		}
	}
	return nil
}

func storeFeeds(tx rsm.Tx, feeds map[string]string) {
	if len(feeds) == 0 {
		tx.Delete(keyFeeds)
		return
	}
	var table []byte
	for _, name := range slices.Sorted(maps.Keys(feeds)) {
		table = codec.AppendBytes(codec.AppendBytes(table, name), feeds[name])
	}
	tx.Set(keyFeeds, table)
}
