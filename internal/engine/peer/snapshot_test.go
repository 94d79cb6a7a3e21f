package peer

import (
	"context"
	"errors"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// serving starts a receiver whose snapshots are written by write.
func serving(t *testing.T, write func(io.Writer) error, adjust ...func(*receiver)) *receiver {
	return newReceiver(t, Config{Snapshot: func(_ url.Values, w io.Writer) error { return write(w) }}, adjust...)
}

// endless writes until it fails, and reports that.
func endless(ended chan<- error) func(io.Writer) error {
	return func(w io.Writer) (err error) {
		for block := make([]byte, 64<<10); err == nil; {
			_, err = w.Write(block)
		}
		ended <- err
		return err
	}
}

func mustFetch(t *testing.T, sender *Transport, address string) io.ReadCloser {
	t.Helper()
	body, err := sender.FetchSnapshot(t.Context(), address, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = body.Close() })
	return body
}

func TestSnapshotThatFailsMidwayIsNeverTakenForWhole(t *testing.T) {
	for _, size := range []int{1, 1 << 20} {
		r := serving(t, func(w io.Writer) error {
			_, _ = w.Write(make([]byte, size))
			return errors.New("the disk failed")
		})
		body, err := newSender(t, Config{}).FetchSnapshot(t.Context(), r.address, nil)
		if err == nil {
			_, err = io.Copy(io.Discard, body)
			_ = body.Close()
		}
		if err == nil {
			t.Errorf("the first %d bytes passed for a snapshot", size)
		}
	}
}

func TestRefusedSnapshotGivesTheReason(t *testing.T) {
	r := serving(t, func(io.Writer) error { return errors.New("another cluster") })
	if _, err := newSender(t, Config{}).FetchSnapshot(t.Context(), r.address, nil); !IsRefusal(err) || !strings.Contains(err.Error(), "another cluster") {
		t.Errorf("got %v", err)
	}
}

func TestInterruptedSnapshotEndsAtBothEnds(t *testing.T) {
	for name, interrupt := range map[string]func(source, fetcher *Transport, network *proctest.Relay){
		"link reset":     func(_, _ *Transport, network *proctest.Relay) { network.Reset() },
		"link dead":      func(_, _ *Transport, network *proctest.Relay) { network.Freeze() },
		"source closes":  func(source, _ *Transport, _ *proctest.Relay) { source.Close() },
		"fetcher closes": func(_, fetcher *Transport, _ *proctest.Relay) { fetcher.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stall := time.Hour
			if name == "link dead" {
				stall = time.Second
			}
			ended := make(chan error, 1)
			r := serving(t, endless(ended), func(r *receiver) { r.timeouts.snapshot = stall })
			fetcher, network := newSender(t, Config{}), proctest.NewRelay(t, r.address)
			fetcher.timeouts.snapshot = stall
			body := mustFetch(t, fetcher, network.Address)
			interrupt(r.Transport, fetcher, network)
			if _, err := io.Copy(io.Discard, body); err == nil {
				t.Error("a part passed for the whole")
			}
			_ = await(t, ended)
		})
	}
}

func TestFewSnapshotsAreServedAtOnce(t *testing.T) {
	t.Parallel()
	r, fetcher := serving(t, endless(make(chan error, maxSnapshots+1))), newSender(t, Config{})
	var body io.ReadCloser
	for range maxSnapshots {
		body = mustFetch(t, fetcher, r.address)
	}
	if _, err := fetcher.FetchSnapshot(t.Context(), r.address, nil); err == nil || IsRefusal(err) || !strings.Contains(err.Error(), "503") {
		t.Fatalf("one more got %v", err)
	}
	_ = body.Close()
	eventually(t, "a place is free", func() bool { return len(r.snapshots) < maxSnapshots })
	mustFetch(t, fetcher, r.address)
}

func TestFetchFromAFrozenPeerEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := newSender(t, Config{}).FetchSnapshot(ctx, listen(t).Addr().String(), nil); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
