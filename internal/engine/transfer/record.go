package transfer

import (
	"bytes"
	"errors"
	"hash/crc32"

	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

// The log is a run of records, in the spool and on the wire. The receiver checks
// them, and so also finds what the sender's disk has damaged.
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

// parseRecord gives the first record in p, of which it keeps nothing, and its
// length. That is 0 if p holds only a part of it.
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
