package httpapi

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"paxosd/internal/server/service"
	"paxosd/internal/testing/rsmtest"
	"paxosd/node"
	"paxosd/rsm"
)

// A fakeNode runs the real state machine in memory, and fails on demand.
// cluster_test.go has the tests on real nodes.
type fakeNode struct {
	mu      sync.Mutex
	state   rsmtest.State
	status  node.Status
	watches map[chan struct{}]string
	done    chan struct{}

	ahead    time.Duration               // of log time
	rounds   int                         // calls that would have asked the cluster
	onRound  func(context.Context) error // runs before each of them
	onView   func() error                // runs before each view
	onBackup func(context.Context, io.Writer) error
}

func newFakeNode() *fakeNode {
	return &fakeNode{
		watches: map[chan struct{}]string{}, state: rsmtest.State{ClusterFormat: 3}, done: make(chan struct{}),
		status: node.Status{Name: "n1", Cluster: "120102d008bf8554", Format: 3, Members: []node.Member{{Name: "n1", Address: "db.internal:7701", Weight: 2}}},
	}
}

// with runs fn while no request touches f.
func (f *fakeNode) with(fn func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fn()
}

func (f *fakeNode) roundsSoFar() (n int) {
	f.with(func() { n = f.rounds })
	return n
}

func (f *fakeNode) round(ctx context.Context) error {
	var hook func(context.Context) error
	f.with(func() { f.rounds, hook = f.rounds+1, f.onRound })
	if hook == nil {
		return nil
	}
	return hook(ctx)
}

func (f *fakeNode) Invoke(ctx context.Context, command []byte) (result []byte, err error) {
	if err := f.round(ctx); err != nil {
		return nil, err
	}
	f.with(func() {
		f.state.Now = time.Now().Add(f.ahead)
		before := maps.Clone(f.state.Data)
		result, err = f.state.Apply(service.Machine, command)
		for changed, key := range f.watches {
			if len(changed) == 0 && !bytes.Equal(before[key], f.state.Data[key]) {
				changed <- struct{}{}
			}
		}
	})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", node.ErrRefused, err)
	}
	return result, nil
}

func (f *fakeNode) InvokeOnce(ctx context.Context, _ string, command []byte) ([]byte, error) {
	return f.Invoke(ctx, command)
}

func (f *fakeNode) Read(ctx context.Context, fn func(rsm.View) error) error {
	if err := f.round(ctx); err != nil {
		return err
	}
	return f.ReadLocal(fn)
}

func (f *fakeNode) ReadLocal(fn func(rsm.View) error) (err error) {
	var view rsmtest.State // Apply changes the map in place
	f.with(func() {
		view.Data = maps.Clone(f.state.Data)
		if f.onView != nil {
			err = f.onView()
		}
	})
	if err == nil {
		err = fn(&view)
	}
	f.with(func() { f.state.BytesRead += view.BytesRead })
	return err
}

func (f *fakeNode) Watch(key string) (<-chan struct{}, func()) {
	changed := make(chan struct{}, 1)
	f.with(func() { f.watches[changed] = key })
	return changed, func() { f.with(func() { delete(f.watches, changed) }) }
}

func (f *fakeNode) Time() (now time.Time) {
	f.with(func() { now = time.Now().Add(f.ahead) })
	return now
}

// pass moves log time on.
func (f *fakeNode) pass(d time.Duration) { f.with(func() { f.ahead += d }) }

func (f *fakeNode) Status() (status node.Status) {
	f.with(func() { status = f.status })
	return status
}

func (f *fakeNode) SetMember(ctx context.Context, member node.Member) error {
	if err := f.RemoveMember(ctx, member.Name); err != nil {
		return err
	}
	member.Weight = max(member.Weight, 0)
	f.with(func() { f.status.Members = append(f.status.Members, member) })
	return nil
}

func (f *fakeNode) RemoveMember(ctx context.Context, name string) error {
	if err := f.round(ctx); err != nil {
		return err
	}
	f.with(func() {
		f.status.Members = slices.DeleteFunc(slices.Clone(f.status.Members), func(m node.Member) bool { return m.Name == name })
	})
	return nil
}

func (f *fakeNode) Backup(ctx context.Context, w io.Writer) error {
	if err := f.round(ctx); err != nil {
		return err
	}
	if f.onBackup != nil {
		return f.onBackup(ctx, w)
	}
	_, err := io.WriteString(w, "a backup")
	return err
}

func (f *fakeNode) Leader() string            { return f.Status().Leader }
func (f *fakeNode) PeerHandler() http.Handler { return http.NotFoundHandler() }
func (f *fakeNode) Done() <-chan struct{}     { return f.done }
