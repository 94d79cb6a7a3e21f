//go:build linux

// Lag delays the packets that iptables sends to its queues, and keeps their order. It
// serves where the kernel has no netem.
//
//	lag QUEUE=DELAY...
package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"github.com/mdlayher/netlink"
)

// maxHeld is the most packets that wait in one queue. The kernel drops any more.
const maxHeld = 16384

type packet struct {
	id  uint32
	due time.Time
}

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: lag QUEUE=DELAY...")
		os.Exit(2)
	}
	for _, arg := range os.Args[1:] {
		check(serve(arg))
	}
	fmt.Println("ready")
	select {}
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "lag:", err)
		os.Exit(1)
	}
}

func serve(arg string) error {
	numberText, delayText, _ := strings.Cut(arg, "=")
	number, err := strconv.ParseUint(numberText, 10, 16)
	if err != nil {
		return err
	}
	delay, err := time.ParseDuration(delayText)
	if err != nil {
		return err
	}
	queue, err := nfqueue.Open(&nfqueue.Config{
		NfQueue: uint16(number), MaxQueueLen: maxHeld, Copymode: nfqueue.NfQnlCopyMeta, Flags: nfqueue.NfQaCfgFlagGSO,
	})
	if err != nil {
		return err
	}
	// A burst that overflows the socket is lost, as on a real link, and is no error.
	if err := queue.SetOption(netlink.NoENOBUFS, true); err != nil {
		return err
	}

	held := make(chan packet, maxHeld)
	go func() {
		for p := range held {
			time.Sleep(time.Until(p.due))
			check(queue.SetVerdict(p.id, nfqueue.NfAccept))
		}
	}()
	return queue.RegisterWithErrorFunc(context.Background(),
		func(a nfqueue.Attribute) int {
			if a.PacketID != nil {
				held <- packet{*a.PacketID, time.Now().Add(delay)}
			}
			return 0
		},
		func(err error) int {
			check(err)
			return 0
		})
}
