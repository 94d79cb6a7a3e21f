// Package ledger is the state machine of a bank. A command is a line of text:
//
//	deposit ACCOUNT AMOUNT
//	transfer FROM TO AMOUNT
//
// Its result is the new balance of the first account named, in decimal.
package ledger

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"paxosd/rsm"
)

const keyPrefix = "balance/"

// Machine is the bank's [rsm.Machine].
func Machine(tx rsm.Tx, command []byte) ([]byte, error) {
	words := strings.Fields(string(command))
	deposit := len(words) == 3 && words[0] == "deposit"
	transfer := len(words) == 4 && words[0] == "transfer"
	if !deposit && !transfer {
		return nil, errors.New("want deposit ACCOUNT AMOUNT, or transfer FROM TO AMOUNT")
	}
	from, to := words[1], words[len(words)-2]
	amount, err := strconv.ParseInt(words[len(words)-1], 10, 64)
	if err != nil || amount <= 0 {
		return nil, fmt.Errorf("an amount is a whole number from 1 to %d", int64(math.MaxInt64))
	}
	if transfer {
		if err := add(tx, from, -amount); err != nil {
			return nil, err
		}
	}
	// An error here also undoes the withdrawal above.
	if err := add(tx, to, amount); err != nil {
		return nil, err
	}
	return strconv.AppendInt(nil, Balance(tx, from), 10), nil
}

// Balance gives what is in an account. One that was never used holds 0.
func Balance(view rsm.View, account string) int64 {
	balance, _ := strconv.ParseInt(string(view.Get(keyPrefix+account)), 10, 64)
	return balance
}

func add(tx rsm.Tx, account string, amount int64) error {
	balance := Balance(tx, account)
	switch {
	case amount < -balance:
		return fmt.Errorf("%.64q has only %d", account, balance)
	case amount > math.MaxInt64-balance:
		return fmt.Errorf("%.64q cannot hold that much", account)
	}
	tx.Set(keyPrefix+account, strconv.AppendInt(nil, balance+amount, 10))
	return nil
}
