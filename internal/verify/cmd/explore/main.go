// Explore visits every interleaving of the roles within a bound, and prints a
// shortest counter-example if there is one.
package main

import (
	"flag"
	"fmt"
	"os"
	"time"

	"paxosd/internal/verify/explore"
	"paxosd/paxos"
)

func main() {
	var b explore.Bound
	slots := flag.Uint64("slots", 2, "slots")
	flag.IntVar(&b.Values[0], "values1", 1, "values of the first proposer")
	flag.IntVar(&b.Values[1], "values2", 1, "values of the second proposer")
	flag.IntVar(&b.Ballots, "ballots", 2, "ballots of both proposers together")
	flag.IntVar(&b.Restarts, "restarts", 1, "restarts of all acceptors and proposers together")
	flag.Parse()
	b.Slots = paxos.Slot(*slots)

	fmt.Println(b)
	start := time.Now()
	r := explore.Run(b)
	fmt.Printf("%d states, %d with every slot learned, in %v\n",
		r.States, r.Full, time.Since(start).Round(time.Second))
	if r.Violation != "" {
		fmt.Printf("\n%s\nUNSAFE: %s\n", r.Steps, r.Violation)
		os.Exit(1)
	}
	fmt.Println("all safe")
}
