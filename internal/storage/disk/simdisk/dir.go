// Package simdisk is a directory in memory that fails as disks do. All that it
// does follows from its random source. It is not safe for concurrent use.
package simdisk

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"

	"paxosd/internal/storage/disk"
)

// ErrPowerCut is what every operation gives between a power cut and Crash.
var ErrPowerCut = errors.New("simulated power cut")

// A Dir is a simulated disk.Dir.
type Dir struct {
	// ShowsStaleBlocks lets a crash leave garbage, and not zeros, where a file had grown. Few file
	// systems do that. New sets it to true.
	ShowsStaleBlocks bool

	rng *rand.Rand

	visible map[string]*inode
	durable map[string]*inode
	pending []link // the changes from durable to visible

	boot     int // counts the crashes; a file that was opened before the last one acts as closed
	ops      int
	cutAt    int // the value of ops at which power fails, or 0
	failSync bool
	capacity int64 // or 0 for no limit
}

// A link is one atomic change of names: from is removed, and to names node.
// Either may be empty.
type link struct {
	from, to string
	node     *inode
}

func (l link) apply(names map[string]*inode) {
	delete(names, l.from)
	if l.to != "" {
		names[l.to] = l.node
	}
}

// New gives an empty directory.
func New(rng *rand.Rand) *Dir {
	return &Dir{ShowsStaleBlocks: true, rng: rng, visible: map[string]*inode{}, durable: map[string]*inode{}}
}

// Crash is a power cut and the return of power. Of the changes that were not synced, it keeps at random
// none, all, a prefix, or any subset of the sectors and changes of name. It reports whether it has left
// stale blocks.
func (d *Dir) Crash() (stale bool) {
	survives := d.drawFate()
	for _, l := range d.pending {
		if survives() {
			l.apply(d.durable)
		}
	}
	d.visible, d.pending = maps.Clone(d.durable), nil
	for _, name := range d.Names() {
		stale = d.visible[name].crash(d.drawFate(), d.rng, d.ShowsStaleBlocks) || stale
	}
	d.boot++
	d.cutAt, d.failSync = 0, false
	return stale
}

// drawFate gives a function that says, of each unsynced change in turn, whether
// it reached the disk.
func (d *Dir) drawFate() func() bool {
	switch d.rng.IntN(4) {
	case 0:
		return func() bool { return false }
	case 1:
		return func() bool { return true }
	case 2:
		alive := true
		return func() bool { alive = alive && d.rng.IntN(4) > 0; return alive }
	default:
		return func() bool { return d.rng.IntN(2) == 0 }
	}
}

// CutPowerAt makes the nth operation from now (1 is the next) and all later ones fail until Crash.
// Reads count too. An n of 0 calls off the cut. To do that after the cut has begun simulates a killed
// process, whose unsynced writes stay visible.
func (d *Dir) CutPowerAt(n int) {
	d.cutAt = 0
	if n > 0 {
		d.cutAt = d.ops + n
	}
}

// PowerIsCut reports whether an operation has met the cut.
func (d *Dir) PowerIsCut() bool { return d.cutAt > 0 && d.ops >= d.cutAt }

// FailNextSync makes the next sync, of a file or the directory, give EIO. As on
// Linux, a file's unsynced writes then stay visible, but no later sync writes them.
func (d *Dir) FailNextSync() { d.failSync = true }

// SetCapacity makes a write give ENOSPC if the files together would exceed bytes. Zero means no limit.
func (d *Dir) SetCapacity(bytes int64) { d.capacity = bytes }

// Used is the total size of the files.
func (d *Dir) Used() (bytes int64) {
	for _, n := range d.visible {
		bytes += n.visible.size
	}
	return bytes
}

// Names lists the files in order.
func (d *Dir) Names() []string { return slices.Sorted(maps.Keys(d.visible)) }

// Written is a file's size without the zeros at its end.
func (d *Dir) Written(name string) int64 {
	data := d.visible[name].visible.data
	for len(data) > 0 && data[len(data)-1] == 0 {
		data = data[:len(data)-1]
	}
	return int64(len(data))
}

// Byte reads one byte of a file.
func (d *Dir) Byte(name string, off int64) byte {
	var b [1]byte
	d.visible[name].visible.read(b[:], off)
	return b[0]
}

// FlipBit inverts one bit of a file, counted from its start, for good.
func (d *Dir) FlipBit(name string, bit int64) {
	n := d.visible[name]
	for _, c := range []*content{&n.visible, &n.durable} {
		if bit/8 < c.size {
			var b [1]byte
			c.read(b[:], bit/8)
			c.write([]byte{b[0] ^ 1<<(bit%8)}, bit/8)
		}
	}
}

// Snapshot gives a directory with the files as they are now, all durable. They keep
// their identities, as in a snapshot of a volume.
func (d *Dir) Snapshot(rng *rand.Rand) *Dir {
	twin := New(rng)
	for name, n := range d.visible {
		twin.visible[name] = &inode{identity: n.identity, visible: n.visible.clone(), durable: n.visible.clone()}
	}
	twin.durable = maps.Clone(twin.visible)
	return twin
}

// Copy is [Dir.Snapshot] with new files, as cp makes.
func (d *Dir) Copy(rng *rand.Rand) *Dir {
	twin := d.Snapshot(rng)
	for _, name := range twin.Names() {
		twin.visible[name].identity = rng.Uint64()
	}
	return twin
}

// step counts an operation, and fails it if there is no power.
func (d *Dir) step() error {
	d.ops++
	if d.PowerIsCut() {
		return ErrPowerCut
	}
	return nil
}

func (d *Dir) change(l link) {
	l.apply(d.visible)
	d.pending = append(d.pending, l)
}

func (d *Dir) find(name string) (*inode, error) {
	if err := d.step(); err != nil {
		return nil, err
	}
	if d.visible[name] == nil {
		return nil, fs.ErrNotExist
	}
	return d.visible[name], nil
}

// Create implements disk.Dir.
func (d *Dir) Create(name string) (disk.File, error) {
	if err := d.step(); err != nil {
		return nil, err
	}
	n := &inode{identity: d.rng.Uint64()}
	d.change(link{to: name, node: n})
	return &file{dir: d, node: n, boot: d.boot}, nil
}

// Open implements disk.Dir.
func (d *Dir) Open(name string) (disk.File, error) {
	n, err := d.find(name)
	if err != nil {
		return nil, err
	}
	return &file{dir: d, node: n, boot: d.boot}, nil
}

// Stat implements disk.Dir.
func (d *Dir) Stat(name string) (disk.Info, error) {
	n, err := d.find(name)
	if err != nil {
		return disk.Info{}, err
	}
	return disk.Info{Identity: n.identity, Size: n.visible.size}, nil
}

// Rename implements disk.Dir.
func (d *Dir) Rename(from, to string) error {
	n, err := d.find(from)
	if err == nil {
		d.change(link{from: from, to: to, node: n})
	}
	return err
}

// Remove implements disk.Dir.
func (d *Dir) Remove(name string) error {
	_, err := d.find(name)
	if err == nil {
		d.change(link{from: name})
	}
	return err
}

// Sync implements disk.Dir.
func (d *Dir) Sync() error {
	if err := d.step(); err != nil {
		return err
	}
	if d.failSync {
		d.failSync = false
		return syscall.EIO
	}
	for _, l := range d.pending {
		l.apply(d.durable)
	}
	d.pending = nil
	return nil
}

// Path implements disk.Dir.
func (d *Dir) Path(name string) string { return "simdisk/" + name }

// Salt implements disk.Dir.
func (d *Dir) Salt() uint64 { return d.rng.Uint64() }
