package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/engine/peer"
	"paxosd/internal/storage/room"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

func wantMention(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one that mentions %q", err, text)
	}
}

func TestSnapshotIsFollowedByEverySlotAppliedSince(t *testing.T) {
	r := newRig(t)
	r.limits.segment = 70_000
	want, d := r.export(), r.begin("n2")
	meanwhile := slices.Concat(r.apply(2*paxos.PageSlots, 10), r.apply(1, 0), r.apply(3, 500_000))
	wantSnapshot(t, d, want)
	if got := d.Progress(); got != "0 of about 1 MiB from n1:7701" {
		t.Errorf("after the snapshot the progress is %q", got)
	}
	wantLog(t, d, meanwhile)
	wantLog(t, d, r.apply(5, 10))
	if got := d.Progress(); got != "1 of about 2 MiB of the log that follows it, from n1:7701" {
		t.Errorf("after the log the progress is %q", got)
	}
	d.Close()
	eventually(t, "the transfer to be freed", func() bool { return !r.active.Load() && r.spoolFiles() == 0 })
}

func TestSlotThatIsAppliedWhileTheViewIsTakenIsNotLost(t *testing.T) {
	r := newRig(t)
	late := paxos.Entry{Slot: 11}
	r.view = func() (*store.View, error) {
		defer r.Applied(late)
		return r.store.View()
	}
	d := r.download("n2")
	wantSnapshot(t, d, r.export())
	wantLog(t, d, []paxos.Entry{late})
}

// A faultyReader passes on some bytes, and then ends or flips a bit in each read.
type faultyReader struct {
	io.Reader
	left   int
	flips  bool
	passed *int
}

func (f *faultyReader) Read(p []byte) (int, error) {
	if f.left == 0 && !f.flips {
		return 0, io.EOF
	}
	if f.left > 0 {
		p = p[:min(len(p), f.left)]
	}
	n, err := f.Reader.Read(p)
	*f.passed += n
	if f.left > 0 {
		f.left -= n
	} else if n > 0 {
		p[n-1] ^= 1
	}
	return n, err
}

func TestTransferResumesAfterTheLastGoodPiece(t *testing.T) {
	for name, flips := range map[string]bool{"breaks": false, "damage": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, passed := newRig(t), 0
			r.filter(func(reply io.Reader) io.Reader { return &faultyReader{reply, 400_000, flips, &passed} })
			want, d := r.export(), r.begin("n2")
			meanwhile := r.apply(10, 100_000)
			wantSnapshot(t, d, want)
			wantLog(t, d, meanwhile)
			if content := 2 * len(want); passed > content*3/2 {
				t.Errorf("%d bytes were sent for %d", passed, content)
			}
		})
	}
}

func TestReceiverGivesUpOnASenderThatStaysAway(t *testing.T) {
	r := newRig(t)
	d := r.begin("n2")
	d.hangUp()
	d.minResumeWindow = 0
	d.source.Open = func(context.Context, url.Values) (io.ReadCloser, error) { return nil, syscall.ECONNREFUSED }
	_, err := io.ReadAll(d)
	wantMention(t, err, "connection refused")
	if d.ctx.Err() != nil {
		t.Error("it gave up only with its context")
	}
}

func TestAFailedTransferGivesItsCauseInTheWordsOfALink(t *testing.T) {
	server := httptest.NewServer(nil)
	address := server.Listener.Addr().String()
	server.Close()
	transport := peer.New(peer.Config{})
	defer transport.Close()
	source := Source{address, func(ctx context.Context, q url.Values) (io.ReadCloser, error) {
		return transport.FetchSnapshot(ctx, address, q)
	}}
	_, err := io.ReadAll(NewDownload(t.Context(), "n2", source, quiet))
	if want := "the transfer from " + address + " has failed: connection refused"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestSenderFreesATransferThatNobodyReads(t *testing.T) {
	r := newRig(t)
	r.keep = 200 * time.Millisecond
	r.serve = func(q url.Values, w io.Writer) error {
		defer r.Applied(paxos.Entry{Slot: 11})
		return r.Serve(q, w)
	}
	d := r.download("n2")
	wantSnapshot(t, d, r.export())
	eventually(t, "the transfer to be freed", func() bool { return !r.active.Load() && r.spoolFiles() == 0 })
	wantMention(t, logError(d), errUnknown.Error())
}

func TestSenderKeepsFewTransfersAndOneForEachReceiver(t *testing.T) {
	r := newRig(t)
	first, second := r.begin("n2"), r.begin("n3")
	_, err := r.download("n4").Read(nil)
	wantMention(t, err, errBusy.Error())
	wantMention(t, r.Serve(nil, io.Discard), errBusy.Error())

	r.begin("n2")
	first.hangUp()
	_, err = io.ReadAll(first)
	wantMention(t, err, errUnknown.Error())

	second.Close()
	r.begin("n4")
}

func TestSnapshotOutlastsASpoolThatFails(t *testing.T) {
	for reason, cause := range map[string]struct {
		limit func(*spoolLimits)
		act   func(*rig)
	}{
		errGap.Error():      {func(*spoolLimits) {}, func(r *rig) { r.apply(1, 10); r.Applied(paxos.Entry{Slot: 99}) }},
		errSlowDisk.Error(): {func(l *spoolLimits) { l.queue = 0 }, func(r *rig) { r.apply(1, 10) }},
		errNoRoom.Error(): {func(l *spoolLimits) {
			l.measure = func(string) room.Disk { return room.Disk{Size: 1 << 30, Free: 1 << 20} }
		}, func(r *rig) { r.apply(1, 10) }},
		errSlowLink.Error(): {func(l *spoolLimits) { l.margin = 0 }, func(r *rig) {
			r.apply(11, 100_000)
			eventually(r.t, "the spool to end", func() bool { r.apply(1, 10); return r.uploads[0].spool.err() != nil })
		}},
		"not a directory": {func(*spoolLimits) {}, func(r *rig) {
			must(r.t, os.WriteFile(r.dir, nil, 0o600))
			r.apply(1, 10)
		}},
	} {
		t.Run(reason, func(t *testing.T) {
			r := newRig(t)
			cause.limit(&r.limits)
			want, d := r.export(), r.begin("n2")
			cause.act(r)
			wantSnapshot(t, d, want)
			wantMention(t, logError(d), reason)
			eventually(t, "the spool to be freed", func() bool { return r.spoolFiles() == 0 })
		})
	}
}

func TestSentPartsOfTheSpoolAreFreed(t *testing.T) {
	r := newRig(t)
	r.limits.segment, r.limits.resend = 10_000, 20_000
	want, d := r.export(), r.begin("n2")
	meanwhile := r.apply(10, 10_000)
	eventually(t, "the spool to be written", func() bool { return r.spoolFiles() > 10 })
	wantSnapshot(t, d, want)
	wantLog(t, d, meanwhile)
	eventually(t, "all but the last files to be freed", func() bool { return r.spoolFiles() == 3 })
}

func TestDamagedSpoolIsNotTakenForTheLog(t *testing.T) {
	for _, at := range []int64{0, 500} {
		r := newRig(t)
		want, d := r.export(), r.begin("n2")
		r.apply(1, 1000)
		spool := r.uploads[0].spool
		eventually(t, "the spool to be written", func() bool { return spool.written.Load() > 0 })
		content, err := os.ReadFile(spool.path(0))
		must(t, err)
		content[at] ^= 0x10
		must(t, os.WriteFile(spool.path(0), content, 0o600))
		wantSnapshot(t, d, want)
		if _, _, err := d.NextPage(); !errors.Is(err, errBadRecord) {
			t.Errorf("damage at byte %d gave %v", at, err)
		}
	}
}

func TestStateThatCannotBeReadEndsTheTransfer(t *testing.T) {
	r := newRig(t)
	r.filter(func(reply io.Reader) io.Reader { return io.LimitReader(reply, 100_000) })
	d := r.begin("n2")
	must(t, r.store.Close())
	wantMention(t, store.Verify(d), errUnknown.Error())
}

func TestLeftoversGoAtTheNextStart(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "spool")
	must(t, errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "1-0"), nil, 0o600)))
	_, err := NewSender(dir, nil, quiet)
	must(t, err)
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory is still there: %v", err)
	}
}

func TestReceiverThatKnowsNoTransfersGetsOnePlainStream(t *testing.T) {
	r := newRig(t)
	var got bytes.Buffer
	must(t, r.Serve(url.Values{"cluster": {"c"}}, &got))
	if !bytes.Equal(got.Bytes(), r.export()) {
		t.Error("the reply is not the stream of the store")
	}
}

func TestSenderThatKnowsNoTransfersIsReadOnceAndNeverResumed(t *testing.T) {
	r, requests := newRig(t), make(chan url.Values, 10)
	want := r.export()
	r.serve = func(q url.Values, w io.Writer) error {
		requests <- q
		if q.Get("receiver") == "unlucky" {
			_, _ = w.Write(want[:1000])
			return syscall.EIO
		}
		return r.Serve(nil, w)
	}
	d := r.download("n2")
	wantSnapshot(t, d, want)
	d.Close()
	if d.HasLog() || d.Progress() != "0 MiB from n1:7701" {
		t.Errorf("a log is expected, or the progress is wrong: %q", d.Progress())
	}
	if _, err := io.ReadAll(r.download("unlucky")); err == nil || len(requests) != 2 {
		t.Errorf("two downloads made %d requests, and the broken one gave %v", len(requests), err)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	r := newRig(t)
	id := r.begin("n2").next.transfer
	for _, query := range []string{
		"transfer=x", "transfer=x&part=snapshot&offset=-1", "transfer=x&part=other&offset=0",
		"transfer=x&part=snapshot&offset=1", "transfer=x&part=log&offset=0", "transfer=x&part=end&offset=0",
		"transfer=" + id + "&part=log&offset=1", "transfer=" + id + "&part=snapshot&offset=0",
	} {
		q, err := url.ParseQuery(query)
		must(t, err)
		if _, err := r.source.Open(t.Context(), q); !peer.IsRefusal(err) {
			t.Errorf("%s gave %v", query, err)
		}
	}
}
