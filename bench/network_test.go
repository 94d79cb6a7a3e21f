package main

import (
	"bytes"
	"io"
	"net"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestARelayDelaysEachWayAndKeepsTheBytes(t *testing.T) {
	server := must(net.Listen("tcp", "127.0.0.1:0"))
	defer server.Close()
	go func() {
		conn := must(server.Accept())
		defer conn.Close()
		_, _ = io.Copy(conn, conn)
	}()
	g := group{network: newNetwork(t.Context(), func() []int { return []int{0, os.Getpid()} }, true)}
	conn := must(net.Dial("tcp", must(g.advertise([]string{server.Addr().String()}))[0])).(*net.TCPConn)
	defer conn.Close()

	const delay = 10 * time.Millisecond
	var directions sync.Map
	g.network.setDelay(func(from, to int) time.Duration {
		directions.Store([2]int{from, to}, true)
		return delay
	})
	began := time.Now()
	go func() {
		_, _ = conn.Write(filler)
		_ = conn.CloseWrite()
	}()
	first := must(io.ReadAll(io.LimitReader(conn, 1)))
	if took := time.Since(began); took < 2*delay {
		t.Errorf("the echo came after %v", took)
	}
	if echo := append(first, must(io.ReadAll(conn))...); !bytes.Equal(echo, filler) {
		t.Errorf("the echo differs, and has %d bytes of %d", len(echo), len(filler))
	}
	for _, direction := range [][2]int{{1, 0}, {0, 1}} {
		if _, ok := directions.Load(direction); !ok {
			t.Errorf("nothing went from node %d to node %d", direction[0], direction[1])
		}
	}
}

func TestAConnectionBetweenNodesWithoutARelayIsFound(t *testing.T) {
	server := must(net.Listen("tcp", "127.0.0.1:0"))
	defer server.Close()
	dialled := must(net.Dial("tcp", server.Addr().String())).(*net.TCPConn)
	defer must(server.Accept()).Close()

	pids := []int{os.Getpid()}
	n := newNetwork(t.Context(), func() []int { return pids }, false)
	if err := n.checkNoBypass(); err != nil {
		t.Errorf("a node's connection to itself: %v", err)
	}

	other, end := exec.Command("cat"), must(dialled.File())
	other.Stdin = end
	if err := other.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = other.Process.Kill(), other.Wait() }()
	end.Close()
	dialled.Close()
	pids = append(pids, other.Process.Pid)
	if n.checkNoBypass() == nil {
		t.Error("a connection to another node went unnoticed")
	}
}
