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

// receive delivers each line of a stream. It gives an error for a line that is
// wrong, and none for a stream that breaks, as every stream does in the end.
func receive(stream io.Reader, deliver func([]paxos.Message)) error {
	var last paxos.Message // of the last line, without its body
	lines := bufio.NewReaderSize(&progressReader{r: stream, tell: func() {
		if last.From != "" {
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
		case len(line) == 1:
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
		last.First, last.Body = 0, cluster.Arriving{}
		deliver(messages)
		clear(messages)
	}
}

// progressReader calls tell, about as often as heartbeats would come, while one line takes
// longer than that to arrive. Its sender would otherwise seem to be gone.
type progressReader struct {
	r     io.Reader
	tell  func()
	since time.Time // when this line began, or tell was last called; zero between lines
}

func (a *progressReader) Read(p []byte) (int, error) {
	n, err := a.r.Read(p)
	switch {
	case n == 0:
	case p[n-1] == '\n':
		a.since = time.Time{}
	case a.since.IsZero() || bytes.IndexByte(p[:n], '\n') >= 0:
		a.since = time.Now()
	case time.Since(a.since) >= cluster.HeartbeatInterval:
		a.since = time.Now()
		a.tell()
	}
	return n, err
}
