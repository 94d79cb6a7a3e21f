package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"paxosd/client"
)

func Example() {
	// For "paxosd dev", the endpoints are 127.0.0.1:7701, :7702 and :7703.
	c, err := client.New(client.Config{Endpoints: endpoints})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	ctx := context.Background()

	switch _, err := c.Append(ctx, "orders", "tea", map[string]int{"cups": 2}); {
	case errors.Is(err, client.ErrUnknown):
		log.Fatal("read the list before ordering again: ", err)
	case err != nil:
		log.Fatal("nothing was ordered: ", err)
	}
	for entry, err := range c.Read(ctx, "orders", 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(entry.Index, string(entry.Value))
	}
	// Output:
	// 0 "tea"
	// 1 {"cups":2}
}

// mustConnect stands for the start of the package's example.
func mustConnect() (*client.Client, context.Context) {
	c, err := client.New(client.Config{Endpoints: endpoints})
	if err != nil {
		log.Fatal(err)
	}
	return c, context.Background()
}

func ExampleClient_AppendAt() {
	c, ctx := mustConnect()
	defer c.Close()
	for _, guest := range []string{"Ada", "Bo"} {
		err := c.AppendAt(ctx, "window seat", 0, guest)
		if failure, ok := errors.AsType[*client.Error](err); ok {
			fmt.Println(guest, "is too late:", failure.Code)
		} else {
			fmt.Println(guest, "has it")
		}
	}
	// Output:
	// Ada has it
	// Bo is too late: length_mismatch
}

func ExampleClient_Watch() {
	c, ctx := mustConnect()
	defer c.Close()
	go func() {
		for _, word := range []string{"ready", "steady", "go"} {
			if _, err := c.Append(ctx, "race", word); err != nil {
				log.Fatal(err)
			}
		}
	}()
	for entry, err := range c.Watch(ctx, "race", 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(string(entry.Value))
		if entry.Index == 2 {
			break
		}
	}
	// Output:
	// "ready"
	// "steady"
	// "go"
}

func ExampleClient_Lock() {
	c, ctx := mustConnect()
	defer c.Close()
	first, err := c.Lock(ctx, "printer", "ada", time.Minute)
	if err != nil {
		log.Fatal(err)
	}
	_, err = c.Lock(ctx, "printer", "bo", time.Minute)
	fmt.Println(err)

	if err := c.Unlock(ctx, "printer", "ada"); err != nil {
		log.Fatal(err)
	}
	second, err := c.Lock(ctx, "printer", "bo", time.Minute)
	fmt.Println(second > first, err)
	// Output:
	// the lock 'printer' is held by 'ada'
	// true <nil>
}

func ExampleClient_Do() {
	c, ctx := mustConnect()
	defer c.Close()
	reply, err := c.Do(ctx, "GET", "/locks/scanner", nil)
	if err != nil {
		log.Fatal(err)
	}
	defer reply.Close()
	if _, err := io.Copy(os.Stdout, reply); err != nil {
		log.Fatal(err)
	}
	// Output: {"status":"free"}
}

func ExampleClient_Txn() {
	c, ctx := mustConnect()
	defer c.Close()
	token, err := c.Lock(ctx, "billing", "ada", time.Minute)
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		results, err := c.Txn(ctx,
			[]client.Condition{client.IfLock("billing", token), client.IfLength("invoices", 0)},
			client.AppendOp("invoices", "tea"),
			client.AppendOp("audit", "billed for tea"),
		)
		if failed, ok := errors.AsType[*client.ConditionError](err); ok {
			fmt.Println("condition", failed.Index, "found the length", failed.Length)
		} else if err != nil {
			log.Fatal(err)
		} else {
			fmt.Println("the invoice has index", results[0].Index)
		}
	}
	// Output:
	// the invoice has index 0
	// condition 1 found the length 1
}

func ExampleClient_ForCluster() {
	c, ctx := mustConnect()
	defer c.Close()
	if _, err := c.Append(ctx, "news", "rain", "sun"); err != nil {
		log.Fatal(err)
	}
	var saved struct { // a program would keep this in a file
		Cluster string
		Next    *uint64
	}
	for range 2 { // two runs of that program
		var err error
		if saved.Cluster == "" {
			saved.Cluster, err = c.ClusterID(ctx)
			if err != nil {
				log.Fatal(err)
			}
		}
		for entry, err := range c.ForCluster(saved.Cluster).Follow(ctx, "news", client.Query{From: saved.Next, Limit: 1}) {
			if err != nil {
				log.Fatal(err) // after a restore, this wraps client.ErrOtherCluster
			}
			fmt.Println(string(entry.Value))
			saved.Next = new(entry.Index + 1)
		}
	}
	// Output:
	// "rain"
	// "sun"
}
