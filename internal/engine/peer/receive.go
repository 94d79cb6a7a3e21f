package peer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// receive delivers the messages in each line of a stream. It gives an error for a malformed
// line, but none when the stream breaks, since that is how every stream ends.
func receive(stream io.Reader, deliver func([]paxos.Message)) error {
	var last paxos.Message // the envelope of the last line
	lines := bufio.NewReaderSize(&progressReader{r: stream, tell: func(perByte time.Duration) {
		if last.From != "" {
			last.Body = cluster.Arriving{PerByte: perByte}
			deliver([]paxos.Message{last})
		}
	}}, socketBuffer)
	var long []byte // the start of a line that does not fit in the reader's buffer
	var p parser
	for {
		line, err := lines.ReadSlice('\n')
		switch {
		case len(long)+len(line) > maxLineBytes:
			return fmt.Errorf("a line is longer than %d MiB", maxLineBytes>>20)
		case errors.Is(err, bufio.ErrBufferFull):
			long = append(long, line...)
			continue
		case err != nil:
			return nil
		case len(long) > 0:
			line = append(long, line...)
			long = line[:0]
		case len(line) == 1: // a keep-alive
			if cap(long) > keptBuffer {
				long = nil
			}
			continue
		}
		messages, err := p.parse(line)
		if err != nil {
			return err
		}
		last = messages[0]
		last.First, last.Body = 0, nil
		deliver(messages)
		clear(messages)
	}
}

// A progressReader notices a line that takes longer than a heartbeat interval to arrive. The
// sender's heartbeats wait behind that line, so the sender would seem to be gone. The reader
// calls tell once in each interval instead, with the time that each byte has taken.
type progressReader struct {
	r    io.Reader
	tell func(perByte time.Duration)

	began time.Time // zero between lines
	told  time.Time
	bytes int // since the line began
}

func (a *progressReader) Read(p []byte) (int, error) {
	n, err := a.r.Read(p)
	a.bytes += n
	switch {
	case n == 0:
	case p[n-1] == '\n':
		a.began = time.Time{}
	case a.began.IsZero() || bytes.IndexByte(p[:n], '\n') >= 0:
		a.began, a.bytes = time.Now(), 0
		a.told = a.began
	case time.Since(a.told) >= cluster.HeartbeatInterval:
		a.told = time.Now()
		a.tell(a.told.Sub(a.began) / time.Duration(a.bytes))
	}
	return n, err
}
