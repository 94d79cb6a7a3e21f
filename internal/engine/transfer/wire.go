// Package transfer copies a node's state to a peer that is behind, and then the
// slots that were applied meanwhile. So the peer catches up whenever the link is
// faster than the writes, however long the copy takes.
//
// A transfer has two parts, each a stream of bytes that can be asked for from
// any offset: the snapshot, and the log. The receiver names the transfer, and
// after a break asks for the rest of the part that it was reading.
//
//	query   transfer=ID & receiver=NAME & part=snapshot|log|end & offset=N
//	reply   magic (8) | pieces
//	piece   size (4) | the part's size, as far as is known (8) | checksum (4) | bytes
//
// An empty piece ends the snapshot. In the log, an empty piece says that there is no more yet. Numbers are
// little-endian, and checksums are CRC-32C. A piece's checksum also covers the piece's offset, which is not sent.
//
// An older node does not know this protocol. It sends no such query, and ignores the query of others. It reads
// and writes a plain snapshot: one stream of package store, which cannot be resumed and has no log after it.
package transfer

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/url"
	"strconv"

	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

const (
	magic       = "PAXOSXFR"
	pieceHeader = 16
	maxPiece    = 64 << 10
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errBadPiece = errors.New("a piece was damaged on its way")
)

type part string

const (
	snapshotPart part = "snapshot"
	logPart      part = "log"
	endPart      part = "end" // the receiver needs no more
)

type request struct {
	transfer, receiver string
	part               part
	offset             int64
}

func (r request) query() url.Values {
	return url.Values{
		"transfer": {r.transfer}, "receiver": {r.receiver},
		"part": {string(r.part)}, "offset": {strconv.FormatInt(r.offset, 10)},
	}
}

func parseRequest(q url.Values) (request, error) {
	offset, err := strconv.ParseInt(q.Get("offset"), 10, 64)
	r := request{q.Get("transfer"), q.Get("receiver"), part(q.Get("part")), offset}
	switch {
	case err != nil || offset < 0:
		return r, fmt.Errorf("%.40q is no offset", q.Get("offset"))
	case r.part != snapshotPart && r.part != logPart && r.part != endPart:
		return r, fmt.Errorf("a transfer has no part %.40q", r.part)
	}
	return r, nil
}

func checksum(offset int64, header, payload []byte) uint32 {
	sum := crc32.Checksum(le.AppendUint64(nil, uint64(offset)), castagnoli)
	return crc32.Update(crc32.Update(sum, castagnoli, header), castagnoli, payload)
}

// A pieceWriter sends one part as pieces, starting at offset, until ctx ends.
type pieceWriter struct {
	ctx           context.Context
	w             io.Writer
	offset, total int64
	sent          func(offset int64)
	buf           []byte
	err           error // of the connection
}

func newPieceWriter(ctx context.Context, w io.Writer, offset int64, sent func(int64)) *pieceWriter {
	_, err := io.WriteString(w, magic)
	return &pieceWriter{ctx: ctx, w: w, offset: offset, sent: sent, err: err}
}

func (w *pieceWriter) Write(p []byte) (n int, err error) {
	for n < len(p) {
		size := min(len(p)-n, maxPiece)
		if err := w.piece(p[n : n+size]); err != nil {
			return n, err
		}
		n += size
	}
	return n, nil
}

func (w *pieceWriter) piece(p []byte) error {
	if w.err == nil {
		w.err = w.ctx.Err()
	}
	if w.err != nil {
		return w.err
	}
	w.buf = le.AppendUint64(le.AppendUint32(w.buf[:0], uint32(len(p))), uint64(w.total))
	w.buf = append(le.AppendUint32(w.buf, checksum(w.offset, w.buf, p)), p...)
	_, w.err = w.w.Write(w.buf)
	if w.err == nil {
		w.offset += int64(len(p))
		w.sent(w.offset)
	}
	return w.err
}

// readPiece reads the piece that is due at offset into buf, which must have room for maxPiece bytes.
func readPiece(r io.Reader, offset int64, buf []byte) (payload []byte, total int64, err error) {
	var header [pieceHeader]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, 0, err
	}
	size := le.Uint32(header[:])
	if size > maxPiece {
		return nil, 0, errBadPiece
	}
	if _, err := io.ReadFull(r, buf[:size]); err != nil {
		return nil, 0, err
	}
	if le.Uint32(header[12:]) != checksum(offset, header[:12], buf[:size]) {
		return nil, 0, errBadPiece
	}
	return buf[:size], int64(le.Uint64(header[4:])), nil
}

// The log is a run of records, in the spool and on the wire. Only the receiver verifies their
// checksums, which thus also catch damage on the sender's disk.
//
//	record  size (4) | checksum of the size (4) | checksum of the rest (4) | slot, origin, boot, sequence number, data
const recordHeader = 12

var errBadRecord = errors.New("the log was damaged on the sender's disk")

func appendRecord(buf []byte, e paxos.Entry) []byte {
	start, id := len(buf), e.Value.ID
	buf = codec.AppendUint(append(buf, make([]byte, recordHeader)...), e.Slot)
	buf = codec.AppendUint(codec.AppendUint(codec.AppendBytes(buf, id.Origin), id.Boot), id.Seq)
	buf = codec.AppendBytes(buf, e.Value.Data)
	header, fields := buf[start:], buf[start+recordHeader:]
	le.PutUint32(header, uint32(len(fields)))
	le.PutUint32(header[4:], crc32.Checksum(header[:4], castagnoli))
	le.PutUint32(header[8:], crc32.Checksum(fields, castagnoli))
	return buf
}

// parseRecord gives the first record in p, and its length. The length is 0 if p holds only a
// part of the record. The entry shares no memory with p.
func parseRecord(p []byte) (e paxos.Entry, length int, err error) {
	if len(p) < recordHeader {
		return e, 0, nil
	}
	if le.Uint32(p[4:]) != crc32.Checksum(p[:4], castagnoli) {
		return e, 0, errBadRecord
	}
	size := le.Uint32(p)
	if uint64(len(p)-recordHeader) < uint64(size) {
		return e, 0, nil
	}
	fields := p[recordHeader:][:size]
	if le.Uint32(p[8:]) != crc32.Checksum(fields, castagnoli) {
		return e, 0, errBadRecord
	}
	r := codec.NewReader(fields)
	e.Slot = paxos.Slot(r.Uint())
	e.Value.ID = paxos.ValueID{Origin: paxos.ID(r.Bytes()), Boot: r.Uint(), Seq: r.Uint()}
	e.Value.Data = bytes.Clone(r.Bytes())
	return e, recordHeader + len(fields), r.Err()
}
