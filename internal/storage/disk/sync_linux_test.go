package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A strategy is one way to append to a file durably.
type strategy struct {
	name      string
	flags     int
	fallocate bool // reserve the space ahead
	zero      bool // write zeros ahead
}

var strategies = []strategy{
	{name: "grow"},
	{name: "fallocate", fallocate: true},
	{name: "zero", zero: true},
	{name: "zero+dsync", zero: true, flags: unix.O_DSYNC},
	{name: "grow+direct", flags: unix.O_DIRECT},
	{name: "zero+direct", zero: true, flags: unix.O_DIRECT},
	{name: "zero+direct+dsync", zero: true, flags: unix.O_DIRECT | unix.O_DSYNC},
}

const trialChunk = 256 << 10

// A trial is a file being appended to by one strategy.
type trial struct {
	strategy
	fd            int
	end, prepared int64
	took          []time.Duration
}

func (t *trial) append(data, zeros []byte) (err error) {
	start := time.Now()
	next := t.end + int64(len(data))
	for ; t.prepared < next && err == nil; t.prepared += trialChunk {
		switch {
		case t.fallocate:
			err = unix.Fallocate(t.fd, 0, t.prepared, trialChunk)
		case t.zero:
			_, err = unix.Pwrite(t.fd, zeros, t.prepared)
		}
	}
	if err == nil {
		_, err = unix.Pwrite(t.fd, data, t.end)
	}
	if err == nil && t.flags&unix.O_DSYNC == 0 {
		err = unix.Fdatasync(t.fd)
	}
	t.end, t.took = next, append(t.took, time.Since(start))
	return err
}

// BenchmarkSyncStrategies gives the mean and median microseconds of a durable
// append. The strategies take turns, so that other load falls on all alike.
func BenchmarkSyncStrategies(b *testing.B) {
	for _, size := range []int{4 << 10, 16 << 10, 64 << 10, 128 << 10, 1 << 20} {
		b.Run(fmt.Sprintf("%dKiB", size>>10), func(b *testing.B) {
			data, zeros := pages(b, size), pages(b, trialChunk)
			for i := range data {
				data[i] = byte(i)
			}
			trials := startTrials(b)
			for b.Loop() {
				for _, t := range trials {
					for range 8 {
						if err := t.append(data, zeros); err != nil {
							b.Fatal(t.name, err)
						}
					}
				}
			}
			for _, t := range trials {
				var sum time.Duration
				for _, d := range t.took {
					sum += d
				}
				slices.Sort(t.took)
				b.ReportMetric(float64(sum.Microseconds())/float64(len(t.took)), t.name+"-mean-µs")
				b.ReportMetric(float64(t.took[len(t.took)/2].Microseconds()), t.name+"-p50-µs")
			}
		})
	}
}

func startTrials(b *testing.B) (trials []*trial) {
	for _, s := range strategies {
		fd, err := unix.Open(filepath.Join(b.TempDir(), s.name), os.O_RDWR|os.O_CREATE|s.flags, 0o600)
		if err != nil {
			b.Skipf("%s: %v", s.name, err)
		}
		b.Cleanup(func() { _ = unix.Close(fd) })
		trials = append(trials, &trial{strategy: s, fd: fd})
	}
	return trials
}

// pages gives memory that is aligned as O_DIRECT needs.
func pages(b *testing.B, size int) []byte {
	p, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = unix.Munmap(p) })
	return p
}
