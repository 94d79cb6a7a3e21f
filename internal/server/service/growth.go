package service

import (
	"bytes"
	"slices"

	"paxosd/internal/storage/codec"
	"paxosd/node"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

// A command begins with its machine's tag and its kind.
const kindSize = 2

var (
	txnKind = list.Txn()

	// freeing has an example of each kind of command that does not grow the state.
	freeing = [][]byte{
		list.Trim("", 0), list.Delete(""), list.Retain("", list.Retention{}), list.Tidy(), list.UnsetFeed(""),
		lock.Unlock("", ""), lock.Inspect(""), lock.Sweep(""),
	}
)

// Growth is the [node.Config.Growth] of [Machine].
func Growth(command []byte) node.Growth {
	command = withoutConditions(command)
	switch {
	case len(command) < kindSize:
		return node.AnyGrowth
	case slices.ContainsFunc(freeing, func(example []byte) bool { return example[0] == command[0] && example[1] == command[1] }):
		return node.NoGrowth
	case command[0] == lock.Tag, bytes.HasPrefix(command, txnKind) && onlyReads(command[kindSize:]):
		return node.SlightGrowth // these store only a lock's record, or an idempotency key
	}
	return node.AnyGrowth
}

func withoutConditions(command []byte) []byte {
	if len(command) == 0 || command[0] != conditionTag {
		return command
	}
	r := codec.NewReader(command[1:])
	for count := r.Uint(); count > 0 && r.Err() == nil; count-- {
		_, _, _ = r.Uint(), r.Bytes(), r.Uint()
	}
	return r.Bytes()
}

func onlyReads(ops []byte) bool {
	for r := codec.NewReader(ops); r.More(); {
		if _, value := r.Bytes(), r.Bytes(); len(value) > 0 {
			return false
		}
	}
	return true
}
