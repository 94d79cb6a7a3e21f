// Package service is the state machine that paxosd runs: lists and locks, in
// one log and one store.
package service

import (
	"errors"

	"paxosd/rsm"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

var errCommand = errors.New("not a command of the list or of the lock service")

// Machine is an [rsm.Machine] that hands each command to the machine whose tag
// it starts with.
func Machine(tx rsm.Tx, command []byte) ([]byte, error) {
	if len(command) > 0 {
		switch command[0] {
		case list.Tag:
			return list.Machine(tx, command)
		case lock.Tag:
			return lock.Machine(tx, command)
		case conditionTag:
			// Nodes of format 1 do not know this command, so every node must refuse it until the format has risen.
			if node, ok := tx.(interface{ Format() uint64 }); !ok || node.Format() != 1 {
				return applyIf(tx, command)
			}
		case importTag:
			if node, ok := tx.(interface{ Format() uint64 }); !ok || node.Format() >= 3 {
				return applyImport(tx, command)
			}
		}
	}
	return nil, errCommand
}
