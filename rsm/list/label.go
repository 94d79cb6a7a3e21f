package list

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"paxosd/internal/storage/codec"
)

// A label says that the next count values of a run are a feed's copies of the entries of source, from
// index on. It is stored as an empty field, which cannot be a value, and then source, index and count.
//
// The JSON around a copy is made only when the copy is read. If the JSON were stored, it could take
// hundreds of times the size of a command that appends many small values to a list with a long name.
type label struct {
	source       []byte
	index, count uint64
}

// readLabel reads what follows the empty field.
func readLabel(r *codec.Reader) label { return label{r.Bytes(), r.Uint(), r.Uint()} }

// labelled gives values, a sequence of fields, as a feed stores them: with a label before each part
// that fits in one run.
func labelled(source string, index uint64, values []byte) []byte {
	copies := make([]byte, 0, 1+codec.Size(source)+2*binary.MaxVarintLen64+len(values))
	for len(values) > 0 {
		count, size := codec.Count(values, maxRunEntries, maxRunBytes)
		copies = codec.AppendUints(codec.AppendBytes(append(copies, 0), source), index, uint64(count))
		copies = append(copies, values[:size]...)
		index, values = index+uint64(count), values[size:]
	}
	return copies
}

// nextRun gives the number of entries and the size in bytes of the first run that stored can be cut
// into. It never separates a label from its values.
func nextRun(stored []byte) (count, size int) {
	for count < maxRunEntries && size < min(maxRunBytes, len(stored)) {
		r := codec.NewReader(stored[size:])
		maxCount, maxSize := maxRunEntries-count, maxRunBytes-size
		if stored[size] == 0 {
			r.Byte()
			maxCount, maxSize = int(readLabel(&r).count), len(stored)
		}
		more, moreSize := codec.Count(r.Rest(), maxCount, maxSize)
		if more == 0 {
			break
		}
		count, size = count+more, len(stored)-len(r.Rest())+moreSize
	}
	return count, size
}

// entry gives the feed's entry for the value that has the label's index.
func (l label) entry(value []byte) []byte {
	const frame = len(`{"list":"","index":18446744073709551615,"value":}`)
	entry := append(make([]byte, 0, frame+len(l.source)+len(value)), `{"list":"`...)
	for _, c := range l.source {
		switch {
		case c == '"' || c == '\\':
			entry = append(entry, '\\', c)
		case c < ' ':
			entry = fmt.Appendf(entry, `\u%04x`, c)
		default:
			entry = append(entry, c)
		}
	}
	entry = strconv.AppendUint(append(entry, `","index":`...), l.index, 10)
	return append(append(append(entry, `,"value":`...), value...), '}')
}
