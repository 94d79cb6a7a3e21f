package transfer

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"sync/atomic"
	"time"

	"paxosd/internal/engine/peer"
	"paxosd/paxos"
)

const (
	// After a break, a receiver keeps trying to resume for as long as the transfer has taken so
	// far, since starting again would cost that much. These bound that time.
	minResumeWindow = 5 * time.Second
	maxResumeWindow = keepUnread * 3 / 4
	resumePause     = 100 * time.Millisecond

	// endTimeout bounds the request that tells the sender to free the transfer.
	endTimeout = 2 * time.Second
)

// A Source is the peer from which a [Download] comes.
type Source struct {
	Address string
	// Open sends the peer a request. An error for which [peer.IsRefusal] holds ends the transfer.
	Open func(context.Context, url.Values) (io.ReadCloser, error)
}

// A Download is the receiver's side of one transfer: read the snapshot to its end,
// and then take pages of the log. Only Progress is safe for concurrent use.
type Download struct {
	ctx             context.Context
	source          Source
	log             *slog.Logger
	began           time.Time
	minResumeWindow time.Duration

	next      request // for what follows the last piece that was verified
	resumable bool    // the sender has answered in pieces
	plain     bool    // the sender has answered with a plain snapshot
	reply     io.Closer
	body      *bufio.Reader
	buf       []byte // of one piece
	unread    []byte // verified, and not yet handed over

	inLog           atomic.Bool
	received, total atomic.Int64 // of the current part
}

// NewDownload prepares a transfer, whose first request is sent by Read. The transfer ends when ctx does.
func NewDownload(ctx context.Context, receiver string, from Source, log *slog.Logger) *Download {
	return &Download{
		ctx: ctx, source: from, log: log, began: time.Now(), minResumeWindow: minResumeWindow,
		next: request{transfer: rand.Text(), receiver: receiver, part: snapshotPart},
		buf:  make([]byte, maxPiece),
	}
}

// Read gives the snapshot, as a stream of package store.
func (d *Download) Read(p []byte) (n int, err error) {
	if d.next.part != snapshotPart {
		return 0, io.EOF
	}
	if len(d.unread) == 0 {
		d.unread, err = d.piece()
		if err != nil {
			return 0, err
		}
	}
	if len(d.unread) == 0 {
		d.hangUp()
		d.next.part, d.next.offset, d.unread = logPart, 0, nil
		return 0, io.EOF
	}
	n = copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}

// HasLog reports whether a log follows the snapshot that was read.
func (d *Download) HasLog() bool { return d.resumable }

// NextPage gives the next slots of the log. latest says that the sender had no later slots.
// NextPage does not wait for more, so such a page may be empty.
func (d *Download) NextPage() (page []paxos.Entry, latest bool, err error) {
	for size := 0; size < paxos.PageBytes && len(page) < paxos.PageSlots; {
		e, length, err := parseRecord(d.unread)
		if err != nil {
			return nil, false, err
		}
		if length > 0 {
			page, size, d.unread = append(page, e), size+length, d.unread[length:]
			continue
		}
		piece, err := d.piece()
		if err != nil {
			return nil, false, err
		}
		if len(piece) == 0 {
			return page, true, nil
		}
		d.unread = append(d.unread, piece...)
	}
	return page, false, nil
}

// piece gives the next piece, which is valid until the next call. If the connection breaks, it
// resumes the transfer.
func (d *Download) piece() ([]byte, error) {
	p, err := d.tryPiece()
	if err == nil {
		return p, nil
	}
	broke := time.Now()
	window := min(max(broke.Sub(d.began), d.minResumeWindow), maxResumeWindow)
	d.hangUp()
	for d.resumable && !isFinal(err) && time.Since(broke) < window {
		if !peer.Sleep(d.ctx, resumePause) {
			break
		}
		offset, cause := d.next.offset, d.cause(err)
		p, err = d.tryPiece()
		if err == nil {
			d.log.Info("resumed a transfer", "from", d.source.Address, "part", d.next.part, "offset", offset, "after", cause)
			return p, nil
		}
		d.hangUp()
	}
	// Not wrapped, so that no reader takes an io.EOF for the end of the snapshot.
	return nil, fmt.Errorf("the transfer from %s has failed: %s", d.source.Address, d.cause(err))
}

func (d *Download) cause(err error) string {
	_, text := peer.Cause(d.source.Address, err)
	return text
}

var errNoPieces = errors.New("the peer no longer knows transfers")

func isFinal(err error) bool { return peer.IsRefusal(err) || errors.Is(err, errNoPieces) }

func (d *Download) tryPiece() (p []byte, err error) {
	if d.body == nil {
		if err := d.connect(); err != nil {
			return nil, err
		}
	}
	var total int64
	if d.plain {
		p, err = d.readPlain()
	} else {
		p, total, err = readPiece(d.body, d.next.offset, d.buf)
	}
	if err != nil {
		return nil, err
	}
	d.next.offset += int64(len(p))
	d.received.Store(d.next.offset)
	d.total.Store(total)
	d.inLog.Store(d.next.part == logPart)
	return p, nil
}

// readPlain gives the next bytes of a plain snapshot, or none at its end.
func (d *Download) readPlain() ([]byte, error) {
	n, err := io.ReadAtLeast(d.body, d.buf, 1)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return d.buf[:n], err
}

func (d *Download) connect() error {
	reply, err := d.source.Open(d.ctx, d.next.query())
	if err != nil {
		return err
	}
	d.reply, d.body = reply, bufio.NewReader(reply)
	switch start, err := d.body.Peek(len(magic)); {
	case err != nil:
		return err
	case string(start) == magic:
		d.resumable = true
		_, err = d.body.Discard(len(magic))
		return err
	case d.resumable:
		return errNoPieces
	}
	d.plain = true
	return nil
}

func (d *Download) hangUp() {
	if d.reply != nil {
		_ = d.reply.Close() // nothing was written to it
		d.reply, d.body = nil, nil
	}
}

// Close tells the sender to free the transfer.
func (d *Download) Close() {
	d.hangUp()
	if !d.resumable {
		return
	}
	ctx, cancel := context.WithTimeout(d.ctx, endTimeout)
	defer cancel()
	d.next.part = endPart
	if reply, err := d.source.Open(ctx, d.next.query()); err == nil { // on an error, the sender frees it after keepUnread
		_ = reply.Close()
	}
}

// Progress tells how far the download has come. It never waits.
func (d *Download) Progress() string {
	const mebibyte = 1 << 20
	received, total := d.received.Load(), d.total.Load()
	amount := fmt.Sprintf("%d MiB", received/mebibyte)
	if total > 0 { // a plain snapshot does not tell it
		amount = fmt.Sprintf("%d of about %d MiB", received/mebibyte, (max(total, received)+mebibyte-1)/mebibyte)
	}
	if d.inLog.Load() {
		amount += " of the log that follows it,"
	}
	return amount + " from " + d.source.Address
}
