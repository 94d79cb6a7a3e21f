package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// relayWindow bounds the reads that one direction of a connection holds in flight.
// No case comes near it, so a relay limits no throughput.
const relayWindow = 4096

// A network delays the bytes between nodes. Each node is known to its peers by the
// address of a relay, which parses no protocol.
type network struct {
	ctx    context.Context
	pids   func() []int // of the nodes, in order
	uneven bool         // a delay depends on which node has dialled
	delay  atomic.Pointer[func(from, to int) time.Duration]
}

// newNetwork has no delay at first, and ends with ctx.
func newNetwork(ctx context.Context, pids func() []int, uneven bool) *network {
	n := &network{ctx: ctx, pids: pids, uneven: uneven}
	n.setDelay(func(int, int) time.Duration { return 0 })
	return n
}

// setDelay also applies to the connections that are open.
func (n *network) setDelay(delay func(from, to int) time.Duration) { n.delay.Store(&delay) }

// relay forwards the connections that are made to address to target, which is node's own address.
func (n *network) relay(address string, node int, target string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	context.AfterFunc(n.ctx, func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go n.serve(conn.(*net.TCPConn), node, target)
		}
	}()
	return nil
}

// dialler asks the kernel which node has made a connection. That takes milliseconds,
// which would count against a system that dials often, so it is skipped when all links
// have the same delay.
func (n *network) dialler(in net.Conn) (node int, ok bool) {
	if !n.uneven {
		return 0, true
	}
	owners, _ := socketOwners(n.pids()) // on an error, no owner is found
	node, ok = owners[socket{local: in.RemoteAddr().(*net.TCPAddr).Port, remote: in.LocalAddr().(*net.TCPAddr).Port}]
	return node, ok
}

// serve drops a connection if it cannot tell which node dialled, or cannot reach the target.
// The node then dials again.
func (n *network) serve(in *net.TCPConn, to int, target string) {
	defer in.Close()
	from, ok := n.dialler(in)
	if !ok {
		return
	}
	out, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer out.Close()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		n.carry(in, out, to, from)
	}()
	n.carry(out.(*net.TCPConn), in, from, to)
	<-ended
}

// carry passes on each read when it is due, and goes on reading meanwhile.
func (n *network) carry(dst *net.TCPConn, src io.ReadCloser, from, to int) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan chunk, relayWindow)
	go func() {
		defer close(inFlight)
		for buffer := make([]byte, 64<<10); ; {
			size, err := src.Read(buffer)
			if err != nil {
				return
			}
			inFlight <- chunk{bytes.Clone(buffer[:size]), time.Now().Add((*n.delay.Load())(from, to))}
		}
	}()
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		if _, err := dst.Write(c.data); err != nil {
			src.Close()
		}
	}
	_ = dst.CloseWrite() // it may be closed already
}

// checkNoBypass fails if two nodes have a connection that no relay carries, as
// they would after learning each other's own addresses.
func (n *network) checkNoBypass() error {
	owners, err := socketOwners(n.pids())
	for s, node := range owners {
		if other, ok := owners[socket{local: s.remote, remote: s.local}]; ok && other != node {
			return fmt.Errorf("%s and %s are connected without a relay", nodeName(node), nodeName(other))
		}
	}
	return err
}
