package httpapi

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestATimeoutEndsAtItsDeadlineAndNoSooner(t *testing.T) {
	// Each may be handed what the one before it left.
	for _, limit := range []time.Duration{grace / 10, 2 * grace, grace + time.Millisecond} {
		_, cancel := withTimeout(t.Context(), time.Hour)
		cancel()
		began := time.Now()
		ctx, cancel := withTimeout(t.Context(), limit)
		<-ctx.Done()
		if took := time.Since(began); took < limit || !errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Errorf("a limit of %v ended after %v with %v", limit, took, ctx.Err())
		}
		cancel()
	}
}

func TestATimeoutEndsWhenTheClientHangsUp(t *testing.T) {
	request, hangUp := context.WithCancel(t.Context())
	ctx, cancel := withTimeout(request, time.Hour)
	if ctx.Err() != nil {
		t.Fatalf("it began with %v", ctx.Err())
	}
	hangUp()
	if <-ctx.Done(); !errors.Is(ctx.Err(), context.Canceled) {
		t.Errorf("it ended with %v", ctx.Err())
	}
	cancel()

	late, cancel := withTimeout(request, time.Hour)
	defer cancel()
	next, cancel := withTimeout(t.Context(), time.Hour)
	defer cancel()
	if late.Err() == nil || next.Err() != nil {
		t.Errorf("the same client's next wait has %v, and another's %v", late.Err(), next.Err())
	}
}
