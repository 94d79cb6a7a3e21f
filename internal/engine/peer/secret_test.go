package peer

import (
	"sync/atomic"
	"testing"
)

// A secretFile is secrets that a test changes.
type secretFile struct{ atomic.Pointer[[]string] }

func (f *secretFile) write(all ...string) { f.Store(&all) }
func (f *secretFile) read() []string      { return *f.Load() }

func TestAStreamLastsOnlyAsLongAsItsSecretIsAccepted(t *testing.T) {
	t.Parallel()
	var sent, accepted secretFile
	var book logbook
	sent.write("old", "unknown")
	accepted.write("new", "old")
	r := newReceiver(t, Config{Secrets: accepted.read, Logger: book.logger()})
	sender := newSender(t, Config{Secrets: sent.read})
	sender.Send(r.address, accept(1, 1))
	await(t, r.inbox)

	accepted.write("new")
	eventually(t, "the sender is refused", func() bool { return sender.Trouble(r.address) != "" })
	sent.write("new")
	eventually(t, "it is let in again", func() bool { return sender.Trouble(r.address) == "" })
	sender.Send(r.address, accept(2, 1))
	await(t, r.inbox)
	if book.count("refused a peer") != 1 || book.count("127.0.0.1") != 1 {
		t.Errorf("the log is:\n%s", &book.text)
	}
}
