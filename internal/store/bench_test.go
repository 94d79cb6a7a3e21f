package store

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"paxosd/internal/kv"
)

// A load writes as a node does: each slot adds entries to the end of a list,
// and changes a key that sorts before the list and one that sorts after it.
// Each entry has a key to itself, which is the most that a list can cost.
type load struct {
	tb      testing.TB
	store   *Store
	rng     *rand.Rand
	entries int
}

func entryKey(i int) string { return "d/r" + strconv.Itoa(1e9+i) }

func newLoad(tb testing.TB, entries int) *load {
	l := &load{tb: tb, store: mustOpen(tb, realFS, tb.TempDir()), rng: seeded(1)}
	l.growTo(entries)
	return l
}

func (l *load) growTo(entries int) {
	for l.entries < entries {
		l.slot(100)
	}
	must(l.tb, l.store.Flush())
}

func (l *load) slot(entries int) {
	length := strconv.AppendInt(nil, int64(l.entries), 10)
	writes := append(make([]kv.Write, 0, entries+2), kv.Write{Key: "d/h", Value: length}, kv.Write{Key: "m/applied", Value: length})
	for range entries {
		writes = append(writes, kv.Write{Key: entryKey(l.entries), Value: strconv.AppendUint(nil, l.rng.Uint64(), 16)})
		l.entries++
	}
	must(l.tb, l.store.Commit(writes))
}

// tableBytes is how much flushes and compactions have written.
func (l *load) tableBytes() float64 {
	total := l.store.db.Metrics().Total()
	return float64(total.TableBytesFlushed + total.TableBytesCompacted)
}

func BenchmarkCommit(b *testing.B) {
	for _, entries := range []int{1, 100} {
		b.Run(fmt.Sprintf("entries=%d", entries), func(b *testing.B) {
			l := newLoad(b, 0)
			b.ReportAllocs()
			for b.Loop() {
				l.slot(entries)
			}
		})
	}
}

// BenchmarkCheckpoint is ten small slots and a flush. Its cost must not follow
// the size of the store.
func BenchmarkCheckpoint(b *testing.B) {
	for _, entries := range []int{0, 100e3, 2e6} {
		b.Run(fmt.Sprintf("stored=%d", entries), func(b *testing.B) {
			l := newLoad(b, entries)
			before := l.tableBytes()
			for b.Loop() {
				for range 10 {
					l.slot(1)
				}
				must(b, l.store.Flush())
			}
			b.ReportMetric((l.tableBytes()-before)/float64(b.N)/1024, "KiB-written/op")
		})
	}
}

func BenchmarkRead(b *testing.B) {
	const entries = 1e6
	l := newLoad(b, entries)
	get := func(name string, key func() string, found bool) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if value, err := l.store.Get(key()); err != nil || (value != nil) != found {
					b.Fatal(value, err)
				}
			}
		})
	}
	get("get-hot", func() string { return "d/h" }, true)
	get("get-random", func() string { return entryKey(l.rng.IntN(entries)) }, true)
	get("get-missing", func() string { return entryKey(l.rng.IntN(entries)) + "x" }, false)
	b.Run("scan-entry", func(b *testing.B) {
		for more := true; more; {
			must(b, l.store.Scan("d/r", "d/s", func(string, []byte) bool { more = b.Loop(); return more }))
		}
	})
}

// BenchmarkGrowth takes one store to a million entries and then to ten million.
// At each size it also streams a snapshot into a second store, so the peak is
// that of both. Run it alone, with -benchtime 1x.
func BenchmarkGrowth(b *testing.B) {
	if runtime.GOOS != "linux" {
		b.Skip("resident memory is read from /proc")
	}
	for b.Loop() {
		l := newLoad(b, 0)
		for _, millions := range []int{1, 10} {
			timed := func(unit string, f func()) {
				start := time.Now()
				f()
				b.ReportMetric(time.Since(start).Seconds()*1e3, fmt.Sprintf("%dM-%s-ms", millions, unit))
			}
			l.growTo((millions - 1) * 1e6)
			timed("last-million", func() { l.growTo(millions * 1e6) })
			timed("export", func() { must(b, exportTo(l.store, io.Discard)) })
			b.ReportMetric(peakMiB(b), fmt.Sprintf("%dM-peak-MiB", millions))
			must(b, l.store.Close())
			debug.FreeOSMemory()
			timed("open", func() { l.store = mustOpen(b, realFS, l.store.path) })
			timed("copy", func() { copyStore(b, l.store) })
			b.ReportMetric(peakMiB(b), fmt.Sprintf("%dM-copy-peak-MiB", millions))
		}
	}
}

func copyStore(b *testing.B, from *Store) {
	to := mustOpen(b, realFS, b.TempDir())
	r, w := io.Pipe()
	go func() { w.CloseWithError(exportTo(from, w)) }()
	must(b, install(to, r))
	must(b, to.Close())
}

// peakMiB is the most memory that the process has had resident.
func peakMiB(b *testing.B) float64 {
	f, err := os.Open("/proc/self/status")
	must(b, err)
	defer f.Close()
	for lines := bufio.NewScanner(f); lines.Scan(); {
		if fields := strings.Fields(lines.Text()); fields[0] == "VmHWM:" {
			kib, err := strconv.ParseFloat(fields[1], 64)
			must(b, err)
			return kib / 1024
		}
	}
	b.Fatal("no VmHWM in /proc/self/status")
	return 0
}
