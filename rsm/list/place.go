package list

import (
	"encoding/binary"
	"errors"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
)

var errPlace = errors.New("list: the index is neither the list's length, nor past the end of a list that keeps no entry")

// Place makes the command that brings in entries which were appended in another cluster, from
// index on. It differs from [AppendAt] in three ways:
//
//   - A list that keeps no entry first moves on to index, as if all before that had been trimmed.
//   - No feed copies the values, and the list may itself be a feed.
//   - There may be no values. The list exists afterwards all the same.
//
// It is refused if it would leave a gap or replace an entry, and until the cluster's format is 3.
// Its result is empty.
func Place(name string, index uint64, values ...[]byte) []byte {
	command := append(make([]byte, 0, commandSize(name, values)), Tag, kindPlace)
	return appendValues(binary.AppendUvarint(command, index), name, values)
}

func applyPlace(tx rsm.Tx, r codec.Reader) error {
	index, name := r.Uint(), string(r.Bytes())
	values := r.Rest()
	count, size := codec.Count(values, len(values), len(values))
	if r.Err() != nil || size < len(values) || index >= 1<<63 { // the bound keeps later appends from overflowing an index
		return errCommand
	}
	h := readHead(tx, name)
	if index < h.end || index > h.end && h.first < h.end {
		return errPlace
	}
	h.date(tx)
	if index > h.end {
		h.first, h.end, h.markFrom, h.droppedBy = index, index, index, millis(tx.Time())+1
	}
	if count == 0 {
		h.store(tx, nil)
	} else {
		h.extend(tx, uint64(count), values)
	}
	return nil
}
