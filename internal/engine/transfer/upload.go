package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"paxosd/internal/engine/peer"
	"paxosd/internal/storage/store"
)

// logPoll is how often a receiver that has all of the log so far is sent the new slots, or an empty piece.
const logPoll = 20 * time.Millisecond

var errEnded = errors.New("the transfer has ended")

// An upload is the sender's side of one transfer.
type upload struct {
	id, receiver string
	ctx          context.Context
	end          context.CancelFunc
	spool        *spool
	size         atomic.Int64 // of the snapshot: an estimate, or what was sent if that is more

	mu         sync.Mutex
	view       *store.View // nil unless the snapshot can be read
	export     *store.Export
	readers    int
	leftAt     time.Time // when the last reader left
	stopReader context.CancelFunc
}

// pin opens the view from which the snapshot is read. The spool must be taking slots already,
// so that every slot is in the snapshot or in the spool.
func (u *upload) pin(open func() (*store.View, error)) error {
	view, err := open()
	if err != nil {
		return err
	}
	size, err := view.EstimateSize()
	u.size.Store(size)
	u.mu.Lock()
	defer u.mu.Unlock()
	if err == nil {
		err = u.ctx.Err()
	}
	if err != nil {
		view.Close()
		return err
	}
	u.view, u.export = view, view.NewExport()
	return nil
}

func (u *upload) unpin() {
	u.mu.Lock()
	view := u.view
	u.view, u.export = nil, nil
	u.mu.Unlock()
	if view != nil {
		view.Close()
	}
}

// serve answers a request. It first stops the previous request for this upload, whose
// connection may have broken without this end knowing yet.
func (u *upload) serve(r request, w io.Writer) error {
	ctx, stop := context.WithCancel(u.ctx)
	defer stop()
	u.mu.Lock()
	if u.stopReader != nil {
		u.stopReader()
	}
	u.stopReader = stop
	u.readers++
	export := u.export
	u.mu.Unlock()
	defer func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.readers, u.leftAt = u.readers-1, time.Now()
	}()
	if r.part == snapshotPart {
		return u.sendSnapshot(ctx, export, w, r.offset)
	}
	u.unpin()
	return u.sendLog(ctx, w, r.offset)
}

// unreadFor tells for how long there has been no reader.
func (u *upload) unreadFor() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers > 0 {
		return 0
	}
	return time.Since(u.leftAt)
}

// sendSnapshot sends the snapshot from offset. Like sendLog, it returns nil if the connection
// breaks: the receiver will ask again if it wants more.
func (u *upload) sendSnapshot(ctx context.Context, export *store.Export, w io.Writer, offset int64) error {
	if export == nil {
		return errors.New("the snapshot is no longer kept")
	}
	out := newPieceWriter(ctx, w, offset, func(sent int64) { u.size.Store(max(u.size.Load(), sent)) })
	out.total = u.size.Load()
	err := export.WriteFrom(out, offset)
	if err == nil {
		_ = out.piece(nil)
	} else if out.err == nil && ctx.Err() == nil {
		u.end()
		return err
	}
	return nil
}

func (u *upload) sendLog(ctx context.Context, w io.Writer, offset int64) error {
	buf := make([]byte, maxPiece)
	p, err := u.spool.read(buf, offset)
	if err != nil {
		return fmt.Errorf("the log that follows the snapshot is not kept: %w", err)
	}
	out := newPieceWriter(ctx, w, offset, u.spool.sent.Store)
	for err == nil {
		out.total = u.spool.written.Load()
		if err := out.piece(p); err != nil {
			return nil
		}
		if len(p) == 0 && !peer.Sleep(ctx, logPoll) {
			return nil
		}
		p, err = u.spool.read(buf, out.offset)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}
