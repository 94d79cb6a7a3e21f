// Bank is one branch of a replicated bank. It reads commands from standard input
// and answers each on a line. Alone, it is a cluster of one:
//
//	go run ./examples/bank
//	deposit alice 100
//	transfer alice bob 30
//	balance bob
//
// For three branches, run this in three terminals, with -id b1, b2 and b3:
//
//	go run ./examples/bank -id b1 -peers b1=127.0.0.1:7801,b2=127.0.0.1:7802,b3=127.0.0.1:7803
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"paxosd/examples/bank/ledger"
	"paxosd/node"
	"paxosd/rsm"
)

func main() {
	id := flag.String("id", "b1", "this branch's `name`")
	peers := flag.String("peers", "b1=127.0.0.1:7801", "all branches, as `NAME=HOST:PORT,...`")
	data := flag.String("data", "bank-data", "`directory` in which each branch makes its own")
	timeout := flag.Duration("timeout", 5*time.Second, "how long a command may wait")
	flag.Parse()

	config := node.Config{Name: *id, Dir: filepath.Join(*data, *id), Machine: ledger.Machine, Peers: map[string]string{}}
	for peer := range strings.SplitSeq(*peers, ",") {
		name, address, _ := strings.Cut(peer, "=")
		config.Peers[name] = address
	}
	config.Listen = config.Peers[*id]
	n, err := node.Start(config)
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(serve(n, *timeout), n.Close()); err != nil {
		log.Fatal(err)
	}
}

func serve(n *node.Node, timeout time.Duration) error {
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		balance, err := execute(ctx, n, lines.Text())
		cancel()
		switch {
		case err == nil:
			fmt.Println(balance)
		case errors.Is(err, node.ErrUnknown):
			// A program would use InvokeOnce, and try again with the same key.
			fmt.Println("unknown:", err)
		default:
			fmt.Println("rejected:", err)
		}
	}
	return lines.Err()
}

// execute sends a change through the log. A balance is only read, so it needs no slot.
func execute(ctx context.Context, n *node.Node, line string) (balance string, err error) {
	if words := strings.Fields(line); len(words) == 2 && words[0] == "balance" {
		err = n.Read(ctx, func(view rsm.View) error {
			balance = strconv.FormatInt(ledger.Balance(view, words[1]), 10)
			return nil
		})
		return balance, err
	}
	result, err := n.Invoke(ctx, []byte(line))
	return string(result), err
}
