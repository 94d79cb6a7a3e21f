// Package list is a state machine of named, append-only lists of byte strings.
//
// Results hold only numbers. An entry never changes once it is there, so a
// caller that knows a list's length at some moment can read what the list held
// at that moment, later and on any replica that has got that far, unless the
// oldest entries have since been dropped: see [Trim] and [Retention].
//
// A feed is a list that gets a copy of each value appended to other lists: see [SetFeed].
package list

import (
	"errors"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

var errCommand = errors.New("list: malformed command")

// Machine is the [rsm.Machine] for the commands that this package makes. It
// refuses any other bytes.
func Machine(tx rsm.Tx, command []byte) ([]byte, error) {
	r := codec.NewReader(command)
	if r.Byte() != Tag {
		return nil, errCommand
	}
	switch kind := r.Byte(); kind {
	case kindAppend:
		return applyAppend(tx, r, nil)
	case kindAppendAt:
		expected := r.Uint()
		return applyAppend(tx, r, &expected)
	case kindTxn:
		return applyTxn(tx, r)
	case kindTrim, kindDelete, kindRetain:
		if host.Format(tx) != 1 {
			return applyTrim(tx, kind, r)
		}
	case kindTidy:
		if host.Format(tx) != 1 && r.Done() {
			return applyTidy(tx), nil
		}
	case kindSetFeed:
		if hasFormat3(tx) {
			return nil, applySetFeed(tx, r)
		}
	case kindUnsetFeed:
		if hasFormat3(tx) {
			return nil, applyUnsetFeed(tx, r)
		}
	case kindPlace:
		if hasFormat3(tx) {
			return nil, applyPlace(tx, r)
		}
	}
	return nil, errCommand
}

// hasFormat3 reports whether the commands of format 3 are allowed. They are also allowed on a tx that
// does not tell its format, which is not a node's.
func hasFormat3(tx rsm.Tx) bool {
	format := host.Format(tx)
	return format == 0 || format >= 3
}

func applyAppend(tx rsm.Tx, r codec.Reader, expected *uint64) ([]byte, error) {
	name := string(r.Bytes())
	values := r.Rest()
	count, size := codec.Count(values, len(values), len(values))
	if count == 0 || size < len(values) {
		return nil, errCommand
	}
	feeds := readFeeds(tx)
	if err := feeds.checkAppend(name); err != nil {
		return nil, err
	}
	head := readHead(tx, name)
	if expected != nil && *expected != head.end {
		return encodeResult(resultMismatch, tx.Slot(), 0, head.end), nil
	}
	length := head.extend(tx, uint64(count), values)
	feeds.copy(tx, name, head.end, uint64(count), values)
	return encodeResult(resultAppended, tx.Slot(), head.end, length), nil
}

func applyTxn(tx rsm.Tx, r codec.Reader) ([]byte, error) {
	numbers, withFirsts, trimmed := []uint64{tx.Slot()}, []uint64{tx.Slot()}, false
	feeds := readFeeds(tx)
	for r.More() {
		name, value := string(r.Bytes()), r.Bytes()
		head := readHead(tx, name)
		length, first := head.end, head.first
		if len(value) > 0 {
			if err := feeds.checkAppend(name); err != nil {
				return nil, err
			}
			field := codec.AppendBytes(nil, value)
			length, first = head.extend(tx, 1, field), 0
			feeds.copy(tx, name, head.end, 1, field)
		}
		numbers, withFirsts, trimmed = append(numbers, length), append(withFirsts, length, first), trimmed || first > 0
	}
	if !r.Done() {
		return nil, errCommand
	}
	if trimmed {
		return encodeResult(resultTxnFirst, withFirsts...), nil
	}
	return encodeResult(resultTxn, numbers...), nil
}
