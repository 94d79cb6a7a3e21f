package node

import (
	"context"
	"testing"

	"paxosd/internal/engine/handler"
)

// The handler may be putting a command in a batch at the moment when its call gives up.
func TestACallerMayReuseItsCommandOnceInvokeHasReturned(t *testing.T) {
	n := &Node{proposerQueue: newQueue(), acceptorQueue: newQueue()}
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-n.proposerQueue.ready
		cancel()
	}()
	command := []byte("pay 1")
	if _, err := n.Invoke(ctx, command); err == nil {
		t.Fatal("it succeeded with no handler")
	}
	copy(command, "pay 9")
	if held := n.proposerQueue.take(nil)[0].Body.(*handler.Request).Command.Data; string(held) != "pay 1" {
		t.Errorf("the handler holds %q", held)
	}
}
