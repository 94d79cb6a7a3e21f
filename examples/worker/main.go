// Worker counts the words of each entry of a list, and appends the counts to another
// list, exactly once however many workers run, die or pause. With "paxosd dev" running,
// start two or more:
//
//	go run ./examples/worker
//
// Then give them work, and kill or suspend the one that takes it:
//
//	paxosd append --list texts --text 'one two' 'three'
//	paxosd tail --list counts
//
// One worker at a time has a lock. It writes a batch's output and its new position
// in one transaction, so neither is ever there without the other. The transaction
// holds only under the lock's token, so a worker that wakes after its lease has ended
// writes nothing. An entry may be worked on twice, but it has one output.
//
// The positions are a list too, of which only the newest entry matters:
//
//	paxosd retention set --list counts.position --max-entries 1
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"paxosd/client"
)

func main() {
	w := worker{owner: rand.Text()}
	endpoints := flag.String("endpoints", "127.0.0.1:7701,127.0.0.1:7702,127.0.0.1:7703", "the nodes, as `URL,URL,...`")
	flag.StringVar(&w.input, "input", "texts", "the `list` to read")
	flag.StringVar(&w.output, "output", "counts", "the `list` to write, and the name of the lock")
	flag.Uint64Var(&w.batch, "batch", 100, "the most `entries` in one transaction, from 1 to 9999")
	flag.DurationVar(&w.ttl, "ttl", 5*time.Second, "how long the others wait for a worker that has died or paused")
	flag.Parse()
	if w.batch < 1 || w.batch > 9999 || w.ttl <= 0 || w.input == w.output || flag.NArg() > 0 {
		log.Fatal("give a -batch from 1 to 9999, a -ttl above zero, two different lists, and no other arguments")
	}

	c, err := client.New(client.Config{Endpoints: strings.Split(*endpoints, ",")})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	// A cluster that is restored from a backup can give the same token to another worker.
	id, err := c.ClusterID(ctx)
	if err == nil {
		w.Client = c.ForCluster(id)
		err = w.run(ctx)
	}
	if ctx.Err() == nil {
		log.Fatal(err)
	}
}
