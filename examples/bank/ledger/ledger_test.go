package ledger_test

import (
	"math/big"
	"strings"
	"testing"

	"paxosd/examples/bank/ledger"
	"paxosd/internal/testing/rsmtest"
)

const (
	usage     = "want deposit ACCOUNT AMOUNT, or transfer FROM TO AMOUNT"
	badAmount = "an amount is a whole number from 1 to 9223372036854775807"
)

// Each step runs on the state that those before it left.
var steps = []struct{ command, reply string }{
	{"deposit a 100", "100"},
	{"transfer a b 30", "70"},
	{"transfer a b 71", `"a" has only 70`},
	{"transfer a a 70", "70"},
	{"transfer a a 71", `"a" has only 70`},
	{"transfer nobody a 1", `"nobody" has only 0`},
	{"deposit c 9223372036854775807", "9223372036854775807"},
	{"deposit c 1", `"c" cannot hold that much`},
	{"transfer a c 1", `"c" cannot hold that much`},
	{"transfer b a -1", badAmount},
	{"deposit a 0", badAmount},
	{"deposit a 1.5", badAmount},
	{"deposit a 9223372036854775808", badAmount},
	{"", usage},
	{"deposit a b 1", usage},
	{"transfer a 1", usage},
	{"transfer a b 70", "0"},
	{" deposit\tb 1\r", "101"},
}

func TestCommandsMoveMoneyOrAreRefused(t *testing.T) {
	var state rsmtest.State
	for _, step := range steps {
		result, err := state.Apply(ledger.Machine, []byte(step.command))
		if err != nil {
			result = []byte(err.Error())
		}
		if string(result) != step.reply {
			t.Errorf("%q gives %q, want %q", step.command, result, step.reply)
		}
	}
}

func FuzzAnyCommandsConserveMoney(f *testing.F) {
	script := ""
	for _, step := range steps {
		script += step.command + "\n"
	}
	f.Add(script)
	f.Fuzz(func(t *testing.T, script string) {
		var state rsmtest.State
		missing := new(big.Int)
		for command := range strings.Lines(script) {
			_, err := state.Apply(ledger.Machine, []byte(command))
			if words := strings.Fields(command); err == nil && words[0] == "deposit" {
				amount, _ := new(big.Int).SetString(words[2], 10)
				missing.Add(missing, amount)
			}
		}
		for key, value := range state.Data {
			balance, ok := new(big.Int).SetString(string(value), 10)
			if !ok || balance.Sign() < 0 {
				t.Fatalf("%q is %q", key, value)
			}
			missing.Sub(missing, balance)
		}
		if missing.Sign() != 0 {
			t.Fatalf("deposits exceed balances by %v", missing)
		}
	})
}
