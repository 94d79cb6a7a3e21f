// Package list is a state machine of named, append-only lists of byte strings.
//
// Results hold only numbers. An entry never changes once it is there, so a
// caller that knows a list's length at some moment can read what the list held
// at that moment, later and on any replica that has got that far.
package list

import (
	"errors"

	"paxosd/rsm"
	"paxosd/rsm/internal/field"
)

var errCommand = errors.New("list: malformed command")

// Machine is the [rsm.Machine] for the commands that [Append], [AppendAt] and
// [Txn] make. It refuses any other bytes.
func Machine(tx rsm.Tx, command []byte) ([]byte, error) {
	r := field.NewReader(command)
	if r.Byte() != Tag {
		return nil, errCommand
	}
	switch r.Byte() {
	case kindAppend:
		return applyAppend(tx, r, nil)
	case kindAppendAt:
		expected := r.Uint()
		return applyAppend(tx, r, &expected)
	case kindTxn:
		return applyTxn(tx, r)
	}
	return nil, errCommand
}

func applyAppend(tx rsm.Tx, r field.Reader, expected *uint64) ([]byte, error) {
	name := string(r.Bytes())
	values := r.Rest()
	count, size := field.Count(values, len(values), len(values))
	if count == 0 || size < len(values) {
		return nil, errCommand
	}
	key := headKey(name)
	head := decodeHead(tx.Get(key))
	if expected != nil && *expected != head.end {
		return encodeResult(resultMismatch, tx.Slot(), 0, head.end), nil
	}
	length := extend(tx, name, key, head, uint64(count), values)
	return encodeResult(resultAppended, tx.Slot(), head.end, length), nil
}

func applyTxn(tx rsm.Tx, r field.Reader) ([]byte, error) {
	numbers := []uint64{tx.Slot()}
	for r.More() {
		name, value := string(r.Bytes()), r.Bytes()
		key := headKey(name)
		head := decodeHead(tx.Get(key))
		length := head.end
		if len(value) > 0 {
			length = extend(tx, name, key, head, 1, field.Append(nil, value))
		}
		numbers = append(numbers, length)
	}
	if !r.Done() {
		return nil, errCommand
	}
	return encodeResult(resultTxn, numbers...), nil
}
