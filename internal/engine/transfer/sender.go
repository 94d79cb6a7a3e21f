package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"paxosd/internal/engine/peer"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

const (
	// maxUploads bounds the transfers and plain snapshots that a node sends at
	// once: each one pins an old version of its store.
	maxUploads = 2
	// keepUnread is how long a transfer waits for its receiver to come back.
	keepUnread = time.Minute
	// spoolPause is how long slots gather before they are written to a spool.
	spoolPause = 10 * time.Millisecond
)

var (
	errBusy    = fmt.Errorf("this node already sends %d snapshots", maxUploads)
	errUnknown = errors.New("this node no longer keeps that transfer")
)

// A Sender serves transfers. Its methods are safe for concurrent use.
type Sender struct {
	dir    string
	view   func() (*store.View, error)
	log    *slog.Logger
	limits spoolLimits
	keep   time.Duration

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	running sync.WaitGroup // added to only under mu, and only before ctx ends
	active  atomic.Bool    // uploads is not empty

	mu      sync.Mutex // never held during I/O
	uploads []*upload
	plain   int // snapshots being sent as one plain stream
	begun   int // uploads so far, which numbers their spools
}

// NewSender makes a sender that keeps its spools in dir, and removes any spools left there.
// view must give the state after the last slot that was committed.
func NewSender(dir string, view func() (*store.View, error), log *slog.Logger) (*Sender, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	s := &Sender{dir: dir, view: view, log: log, limits: defaultSpoolLimits, keep: keepUnread}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s, nil
}

// Applied adds a slot that has been committed to the spool of each transfer. It never waits.
func (s *Sender) Applied(e paxos.Entry) {
	if !s.active.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range s.uploads {
		u.spool.add(e)
	}
}

// Serve answers one request of a receiver. An error before the first byte is a refusal.
func (s *Sender) Serve(query url.Values, w io.Writer) error {
	if !query.Has("transfer") {
		return s.servePlain(w)
	}
	r, err := parseRequest(query)
	if err != nil {
		return err
	}
	u, isNew, err := s.find(r)
	switch {
	case err != nil:
		return err
	case r.part == endPart:
		u.end()
		return nil
	case isNew:
		if err := u.pin(s.view); err != nil {
			u.end()
			return err
		}
		s.log.Info("sending a snapshot", "peer", r.receiver)
	}
	return u.serve(r, w)
}

func (s *Sender) servePlain(w io.Writer) error {
	s.mu.Lock()
	full := s.full()
	if !full {
		s.plain++
	}
	s.mu.Unlock()
	if full {
		return errBusy
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.plain--
	}()
	view, err := s.view()
	if err != nil {
		return err
	}
	defer view.Close()
	return view.Export(w)
}

func (s *Sender) full() bool {
	open := s.plain
	for _, u := range s.uploads {
		if u.ctx.Err() == nil {
			open++
		}
	}
	return open >= maxUploads
}

// find gives the upload that r names, and begins it if r asks for its first byte.
func (s *Sender) find(r request) (u *upload, isNew bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range s.uploads {
		if u.id == r.transfer && u.ctx.Err() == nil {
			return u, false, nil
		}
	}
	if r.part != snapshotPart || r.offset != 0 || s.ctx.Err() != nil {
		return nil, false, errUnknown
	}
	for _, u := range s.uploads {
		if u.receiver == r.receiver {
			u.end() // a node fetches one at a time, so it has restarted or given up
		}
	}
	if s.full() {
		return nil, false, errBusy
	}
	s.begun++
	u = &upload{
		id: r.transfer, receiver: r.receiver, leftAt: time.Now(),
		spool: &spool{prefix: filepath.Join(s.dir, strconv.Itoa(s.begun)), limits: s.limits},
	}
	u.ctx, u.end = context.WithCancel(s.ctx)
	s.uploads = append(s.uploads, u)
	s.active.Store(true)
	s.running.Go(func() { s.run(u) })
	return u, true, nil
}

// run writes the spool of an upload until the upload ends, and then frees both. If the spool
// fails, the snapshot is still sent: alone, it may bring the receiver near enough to catch up.
func (s *Sender) run(u *upload) {
	for spooling := true; peer.Sleep(u.ctx, spoolPause) && u.unreadFor() <= s.keep; {
		if !spooling {
			continue
		}
		if err := u.spool.flush(u.size.Load()); err != nil {
			s.log.Warn("cannot keep the log for a peer that fetches a snapshot", "peer", u.receiver, "error", err)
			u.spool.remove(err)
			spooling = false
		}
	}
	u.end()
	u.unpin()
	u.spool.remove(errEnded)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.uploads = slices.DeleteFunc(s.uploads, func(other *upload) bool { return other == u })
	s.active.Store(len(s.uploads) > 0)
}

// Close ends all transfers and removes their files.
func (s *Sender) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.running.Wait()
	_ = os.Remove(s.dir) // there is none unless a spool was written
	return nil
}
