package list

import (
	"encoding/binary"
	"errors"

	"paxosd/internal/storage/codec"
)

// Tag is the first byte of every command and key of this machine, so that it
// can share a log and a store with others.
const Tag = 'L'

// The second byte of a command. Commands stay in logs, and results in the
// store, across upgrades: add kinds, and never change one.
const (
	kindAppend   = 1 // name, values
	kindAppendAt = 2 // length, name, values
	kindTxn      = 3 // for each op: name, value (empty for a read)

	// From format 2 on.
	kindTrim   = 4 // name, index
	kindDelete = 5 // name
	kindRetain = 6 // name, entries, age in milliseconds
	kindTidy   = 7

	// From format 3 on.
	kindSetFeed   = 8  // name, prefix
	kindUnsetFeed = 9  // name
	kindPlace     = 10 // index, name, values
)

// The first byte of a result.
const (
	resultAppended = 1 // slot, index, length
	resultMismatch = 2 // slot, 0, length
	resultTxn      = 3 // slot, and for each op the length after it
	resultTrimmed  = 4 // first index, length, and the retention's entries and age
	resultPastEnd  = 5 // as resultTrimmed; the index was past the list's length
	resultMore     = 6 // no fields; Tidy has left lists for another Tidy
	resultTxnFirst = 7 // slot, and for each op the length and the first index; for a Txn that read a trimmed list
)

// commandOverhead is room for a command's tag, kind, length and name size.
const commandOverhead = 2 + 2*binary.MaxVarintLen64

var errResult = errors.New("list: not the result of such a command")

// Append makes the command that adds values to the end of a list, together.
// There must be at least one value, and none may be empty.
func Append(name string, values ...[]byte) []byte {
	command := append(make([]byte, 0, commandSize(name, values)), Tag, kindAppend)
	return appendValues(command, name, values)
}

// AppendAt is like [Append], but its command changes nothing unless the list
// has the given length.
func AppendAt(name string, length uint64, values ...[]byte) []byte {
	command := append(make([]byte, 0, commandSize(name, values)), Tag, kindAppendAt)
	return appendValues(binary.AppendUvarint(command, length), name, values)
}

func commandSize(name string, values [][]byte) int {
	size := commandOverhead + len(name)
	for _, value := range values {
		size += codec.Size(value)
	}
	return size
}

func appendValues(command []byte, name string, values [][]byte) []byte {
	command = codec.AppendBytes(command, name)
	for _, value := range values {
		command = codec.AppendBytes(command, value)
	}
	return command
}

// A Result is what came of [Append] or [AppendAt].
type Result struct {
	Appended bool   // false if AppendAt found another length
	Index    uint64 // of the first value, if Appended
	Length   uint64 // of the list, just after the command
	Slot     uint64
}

// DecodeResult reads the result of [Append] or [AppendAt].
func DecodeResult(result []byte) (Result, error) {
	r := codec.NewReader(result)
	kind := r.Byte()
	decoded := Result{Appended: kind == resultAppended, Slot: r.Uint(), Index: r.Uint(), Length: r.Uint()}
	if !r.Done() || (kind != resultAppended && kind != resultMismatch) {
		return Result{}, errResult
	}
	return decoded, nil
}

func encodeResult(kind byte, numbers ...uint64) []byte {
	return codec.AppendUints(append(make([]byte, 0, 1+5*len(numbers)), kind), numbers...)
}

// An Op is one step of a transaction. It appends Value to List or, if Value is
// empty, reads List.
type Op struct {
	List  string
	Value []byte
}

// Txn makes the command that takes all of ops, in order, in one atomic step.
func Txn(ops ...Op) []byte {
	size := 2
	for _, op := range ops {
		size += codec.Size(op.List) + codec.Size(op.Value)
	}
	command := append(make([]byte, 0, size), Tag, kindTxn)
	for _, op := range ops {
		command = codec.AppendBytes(codec.AppendBytes(command, op.List), op.Value)
	}
	return command
}

// A TxnResult is what came of [Txn].
type TxnResult struct {
	// Lengths has, for each op, the length of its list just after it. So an
	// append's index is one less, and a read saw the entries below it.
	Lengths []uint64
	// Firsts has, for each read, the first index that its list still kept at that moment, and 0 for
	// each append.
	Firsts []uint64
	Slot   uint64
}

// DecodeTxnResult reads the result of [Txn].
func DecodeTxnResult(result []byte) (TxnResult, error) {
	r := codec.NewReader(result)
	kind := r.Byte()
	decoded := TxnResult{Slot: r.Uint()}
	for r.More() {
		length, first := r.Uint(), uint64(0)
		if kind == resultTxnFirst {
			first = r.Uint()
		}
		decoded.Lengths, decoded.Firsts = append(decoded.Lengths, length), append(decoded.Firsts, first)
	}
	if !r.Done() || kind != resultTxn && kind != resultTxnFirst {
		return TxnResult{}, errResult
	}
	return decoded, nil
}
