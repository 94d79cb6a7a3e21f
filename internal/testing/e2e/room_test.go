package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"paxosd/internal/storage/room"
	"paxosd/internal/testing/proctest"
)

// A smallDisk holds one node's data.
type smallDisk struct {
	t    *testing.T
	node *proctest.Node
	root string
}

func onSmallDisk(t *testing.T, n *proctest.Node, size string) smallDisk {
	root := proctest.SmallDisk(t, size)
	n.Dir = filepath.Join(root, n.Name)
	t.Cleanup(n.Kill) // before its disk goes
	return smallDisk{t, n, root}
}

// fill has something other than the node take all of the disk.
func (d smallDisk) fill() {
	d.t.Helper()
	f, err := os.OpenFile(filepath.Join(d.root, "filler"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	check(d.t, err)
	defer f.Close()
	for block := make([]byte, 1<<20); err == nil; {
		_, err = f.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
}

// free gives back so many bytes of what fill took, or all that is left.
func (d smallDisk) free(bytes int64) {
	d.t.Helper()
	info, err := os.Stat(filepath.Join(d.root, "filler"))
	check(d.t, err)
	check(d.t, os.Truncate(filepath.Join(d.root, "filler"), max(info.Size()-bytes, 0)))
}

// leaveAtMost takes what is free beyond so many bytes. It follows a fill.
func (d smallDisk) leaveAtMost(bytes int64) {
	d.t.Helper()
	f, err := os.OpenFile(filepath.Join(d.root, "filler"), os.O_WRONLY|os.O_APPEND, 0)
	check(d.t, err)
	defer f.Close()
	_, err = f.Write(make([]byte, max(room.Measure(d.root).Free-bytes, 0)))
	check(d.t, err)
}

const everything = 1 << 40

func (d smallDisk) reserve() string { return filepath.Join(d.node.Dir, "RESERVE") }

func (d smallDisk) awaitReserve() {
	d.t.Helper()
	proctest.Await(d.t, "the reserve", func() bool {
		info, err := os.Stat(d.reserve())
		return err == nil && info.Size() > 0
	})
}

// files gives the paths of the node's files that match.
func (d smallDisk) files(match func(path string) bool) (paths []string) {
	_ = fs.WalkDir(os.DirFS(d.node.Dir), ".", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && match(path) {
			paths = append(paths, path)
		}
		return nil // a running node may remove a directory under the walk
	})
	return paths
}

// leftovers gives the node's files that are only there while it writes them.
func (d smallDisk) leftovers() []string {
	return d.files(func(path string) bool { return strings.HasSuffix(path, "tmp") || strings.Contains(path, "staging/") })
}

// A flood is writers that append without a pause, whatever they are told.
type flood struct {
	t        *testing.T
	nodes    proctest.Cluster
	lists    int
	accepted atomic.Int64 // appends
	refusal  atomic.Pointer[proctest.Reply]
	lastAt   atomic.Int64 // when an append was last accepted, in Unix nanoseconds
	stop     func()
}

func listPath(i int) string { return fmt.Sprintf("/lists/l%d", i) }

// startFlood spreads values of one size over some lists.
func startFlood(t *testing.T, nodes proctest.Cluster, lists, size int) *flood {
	f, h := &flood{t: t, nodes: nodes, lists: lists}, newHistory(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*proctest.Patience)
	var writers sync.WaitGroup
	var turn atomic.Int64
	for i := range 12 {
		writers.Go(func() {
			for ctx.Err() == nil {
				path := proctest.Patient(listPath(int(turn.Add(1))%lists) + "/append?tail=0")
				reply := nodes[i%len(nodes)].Send(t.Context(), request{Path: path, Body: `{"value":"` + h.newValue(size) + `"}`})
				if reply.OK() {
					f.accepted.Add(1)
					f.lastAt.Store(time.Now().UnixNano())
					continue
				}
				if reply.Status == http.StatusInsufficientStorage {
					f.refusal.Store(&reply)
				}
				time.Sleep(retryPause)
			}
		})
	}
	f.stop = func() { cancel(); writers.Wait() }
	t.Cleanup(f.stop)
	return f
}

// awaitFull waits until nothing has been accepted for a while, and checks the refusal.
func (f *flood) awaitFull(short proctest.Cluster) {
	f.t.Helper()
	proctest.Await(f.t, "the disks to fill", func() bool {
		f.expectAlive()
		return f.refusal.Load() != nil && time.Since(time.Unix(0, f.lastAt.Load())) > 2*time.Second
	})
	reply := f.refusal.Swap(nil)
	named := slices.ContainsFunc(short, func(n *proctest.Node) bool { return strings.Contains(string(reply.Body), n.Name+" lacks") })
	if reply.Code != "no_space" || !reply.Rejected() || !named || !strings.Contains(string(reply.Body), "trim") {
		f.t.Fatalf("an append is refused with %v", reply)
	}
}

func (f *flood) expectAlive() {
	f.t.Helper()
	for _, n := range f.nodes {
		if n.Exited() {
			f.t.Fatalf("%s has stopped", n.Name)
		}
	}
}

// awaitMore waits until so many more appends are accepted.
func (f *flood) awaitMore(count int64) {
	f.t.Helper()
	goal := f.accepted.Load() + count
	proctest.Await(f.t, "appends to resume", func() bool { f.expectAlive(); return f.accepted.Load() >= goal })
}

type listRow struct {
	Name                 string
	First, Length, Bytes int64
}

func (f *flood) listing() []listRow {
	var reply struct{ Lists []listRow }
	f.nodes[0].Get(proctest.Patient("/lists?size=true&limit=1000"), &reply)
	return reply.Lists
}

func (f *flood) trimAll() {
	f.t.Helper()
	for _, l := range f.listing() {
		f.nodes[0].Must(request{Path: proctest.Patient("/lists/" + l.Name + "/trim"), Body: fmt.Sprintf(`{"before":%d}`, l.Length)})
	}
}

// expectService checks what must go on while there is no room.
func expectService(t *testing.T, c proctest.Cluster) {
	t.Helper()
	for _, n := range c {
		n.AwaitReady()
		n.Must(request{Path: proctest.Patient("/lists/l0?tail=1")})
		n.Must(request{Path: proctest.Patient("/locks/a/lock"), Body: `{"owner":"me"}`})
		n.Must(request{Path: proctest.Patient("/locks/a/unlock"), Body: `{"owner":"me"}`})
		n.Must(request{Path: proctest.Patient("/txn"), Body: `{"ops":[{"op":"read","list":"none"}]}`})
	}
}

func TestWritersThatNeverStopFillNoDiskAndATrimBringsAppendsBack(t *testing.T) {
	proctest.Extra(t, "writes a gigabyte")
	for _, k := range []struct {
		name        string
		small       int // of the three disks
		lists, size int
		retention   bool
	}{
		{name: "one list", small: 3, lists: 1, size: 20_000},
		{name: "max_entries too high", small: 3, lists: 1, size: 20_000, retention: true},
		{name: "one small disk", small: 1, lists: 1, size: 20_000},
		{name: "large values", small: 3, lists: 1, size: 1_000_000},
		{name: "small lists", small: 3, lists: 400, size: 20_000},
	} {
		t.Run(k.name, func(t *testing.T) {
			c := proctest.New(t, 3)
			short := c[3-k.small:]
			for _, n := range short {
				onSmallDisk(t, n, "200m")
			}
			c.Start()
			retain := func(entries int) {
				c[0].Must(request{Method: "PUT", Path: proctest.Patient(listPath(0) + "/retention"), Body: fmt.Sprintf(`{"max_entries":%d}`, entries)})
			}
			if k.retention {
				retain(1_000_000)
			}
			f := startFlood(t, c, k.lists, k.size)
			f.awaitFull(short)
			expectService(t, c)
			expectSizes(t, f, k.size)

			var earlier int64
			switch {
			case k.retention:
				retain(10)
			case k.lists > 1:
				// Writes would have the state compacted, and these trims must not need that.
				f.stop()
				f.trimAll()
				for _, n := range short {
					proctest.Await(t, "the trims to free their room", func() bool { return n.Metric("paxosd_disk_spare_bytes") > 80<<20 })
				}
				earlier, f = f.accepted.Load(), startFlood(t, c, k.lists, k.size)
			default:
				f.trimAll()
			}
			f.awaitMore(int64(40 << 20 / k.size))
			f.stop()

			var stored int64
			for _, l := range f.listing() {
				stored += l.Length
			}
			if accepted := earlier + f.accepted.Load(); stored != accepted {
				t.Errorf("%d appends were acknowledged, and the lists have had %d", accepted, stored)
			}
			for _, n := range c {
				if strings.Contains(n.Log(), "no space left") {
					t.Errorf("the disk of %s has been full", n.Name)
				}
			}
		})
	}
}

// expectSizes holds the sizes of the lists against what was written, which compresses by up to a half.
func expectSizes(t *testing.T, f *flood, valueSize int) {
	t.Helper()
	var told, written int64
	for _, l := range f.listing() {
		told, written = told+l.Bytes, written+(l.Length-l.First)*int64(valueSize)
	}
	if told < written/2 || told > 2*written {
		t.Errorf("the lists hold %d bytes, and are said to take %d", written, told)
	}
	t.Logf("full with %d MiB of values", written>>20)
}

func TestAClusterGetsOutOfDisksThatSomethingElseHasFilled(t *testing.T) {
	proctest.Extra(t, "writes a gigabyte")
	for _, when := range []string{"running", "stopped", "stopped with one behind"} {
		t.Run(when, func(t *testing.T) {
			c := proctest.New(t, 3)
			var disks []smallDisk
			for _, n := range c {
				disks = append(disks, onSmallDisk(t, n, "400m"))
			}
			c.Start()
			f := startFlood(t, c, 1, 100_000)
			f.awaitMore(1500)
			if when == "stopped with one behind" {
				f.stop()
				c[0].Kill()
				f = startFlood(t, c[1:], 1, 100_000)
			}
			f.awaitMore(500)
			if when != "running" {
				f.stop()
				f.nodes.Kill()
			}
			for _, d := range disks {
				d.awaitReserve()
				d.fill()
			}
			if when == "stopped with one behind" {
				disks[0].free(500 * 100_000) // or a trim would free less here than on the others
			}
			if when != "running" {
				c.Launch()
				f = startFlood(t, c, 1, 100_000)
			}
			f.awaitFull(c)
			// After a crash, a node that is behind may need a snapshot, and has no room for one. The
			// manual's way out is to trim through another.
			trims := func(n *proctest.Node) bool {
				return n.Send(t.Context(), request{Path: listPath(0) + "/trim?timeout=2s", Body: `{"before":2000}`}).OK()
			}
			proctest.Await(t, "a trim", func() bool { // a node that turns to its reserve leaves an outcome open
				f.expectAlive()
				return slices.ContainsFunc(c, trims)
			})
			f.awaitMore(10)
			c.AwaitReady()
			if l := f.listing()[0]; l.First != 2000 || l.Length < 2010 {
				t.Fatalf("the list is %+v", l)
			}
			for _, d := range disks {
				d.awaitReserve()
			}
		})
	}
}

func TestSmallTrimsGetANodeOutOfADiskThatIsFullToItsReserve(t *testing.T) {
	proctest.Extra(t, "fills a disk")
	for _, filler := range []string{"something else", "keys"} {
		t.Run(filler, func(t *testing.T) {
			c := proctest.New(t, 1)
			n, disk := c[0], onSmallDisk(t, c[0], "200m")
			c.Start()
			f := startFlood(t, c, 150, 100_000)
			f.awaitFull(c)
			f.stop()
			disk.fill()
			if filler == "keys" {
				disk.free(12 << 20)
				proctest.Await(t, "room for locks", func() bool { return n.Send(t.Context(), request{Path: "/locks/a/lock", Body: `{"owner":"me"}`}).OK() })
				fillWithKeys(t, n, disk)
			} else {
				disk.free(4 << 20)
			}
			f.trimAll()
			proctest.Await(t, "the trims to free their room", func() bool { return n.Metric("paxosd_state_bytes") < 30<<20 })
		})
	}
}

// fillWithKeys has long results stored, until that is refused.
func fillWithKeys(t *testing.T, n *proctest.Node, disk smallDisk) {
	ops := make([]string, 10_000)
	noise := rand.New(rand.NewPCG(1, 1))
	for i := 0; ; i++ {
		disk.leaveAtMost(12 << 20) // a compaction that was under way at the fill may give back far more
		for j := range ops {
			ops[j] = fmt.Sprintf(`{"op":"read","list":"%c%d","limit":0}`, "lm"[noise.IntN(2)], noise.IntN(150))
		}
		reply := n.Send(t.Context(), request{Path: proctest.Patient("/txn"), Key: fmt.Sprint(i), Body: `{"ops":[` + strings.Join(ops, ",") + `]}`})
		if reply.Code == "no_space" {
			return
		}
		if !reply.OK() || i > 10_000 {
			t.Fatalf("transaction %d gives %v", i, reply)
		}
	}
}

func TestANodeStopsWhenEvenItsReserveIsTakenAndLosesNothing(t *testing.T) {
	sizes := map[string]int{"alone": 1, "one of three": 3}
	slowCases(t, []string{"alone", "one of three"}, func(t *testing.T, name string) {
		c, h := proctest.New(t, sizes[name], "--checkpoint-slots", "10"), newHistory(t)
		victim := c[0]
		disk := onSmallDisk(t, victim, "32m")
		c.Start()
		bulky := gentle
		bulky.padding = 4000
		stop := h.run(bulky, c)
		for range 2 {
			h.awaitAppends(20)
			disk.awaitReserve()
			proctest.Await(t, "the node to stop", func() bool {
				disk.fill()
				c[len(c)-1].Send(t.Context(), request{Path: "/lists/other/trim?timeout=100ms", Body: `{"before":0}`})
				return victim.Exited()
			})
			expectExit(t, victim, victim.Dir, "no space left on device", "ree some space")
			disk.free(everything)
			victim.Start()
			victim.AwaitReady()
		}
		h.awaitAppends(20)
		stop()
		h.verify(c)
		victim.Stop()
		if paths := disk.leftovers(); paths != nil {
			t.Errorf("the node left %q behind", paths)
		}
	})
}

func TestAFailedStartLeavesNothingBehindAndALittleRoomIsEnough(t *testing.T) {
	slow(t)
	n, h := proctest.New(t, 1)[0], newHistory(t)
	disk := onSmallDisk(t, n, "200m")
	n.Start()
	n.AwaitReady()
	// Every table has some of each list, so a compaction has to write them all again.
	for i := range 150 {
		n.Must(request{Path: proctest.Patient(listPath(i%8) + "/append?tail=0"), Body: `{"value":"` + h.newValue(250_000) + `"}`})
	}
	h.add(n, 3, 0)
	disk.awaitReserve()
	time.Sleep(time.Second) // a compaction that the kill cuts short would leave tables of its own
	n.Kill()
	check(t, os.Remove(disk.reserve()))
	disk.fill()

	failures := 0
	for freed := 0; ; freed += 2 {
		if freed > 16 {
			t.Fatal("16 MiB are not enough to start")
		}
		n.Start()
		proctest.Await(t, "the node to serve or to stop", func() bool {
			return n.Exited() || n.Send(t.Context(), request{Path: "/lists/other/trim", Body: `{"before":0}`}).OK()
		})
		time.Sleep(2 * time.Second) // for its compactions
		if !n.Exited() {
			t.Logf("it runs with %d MiB", freed)
			break
		}
		expectExit(t, n, "no space left on device")
		failures++
		if found, listed := len(tables(t, n)), listedTables(t, n); found != listed {
			t.Fatalf("a start with %d MiB has failed, and left %d tables beside the %d of the state", freed, found-listed, listed)
		}
		disk.free(2 << 20)
	}
	if failures < 2 {
		t.Fatalf("only %d starts failed, so this shows nothing", failures)
	}
	disk.free(everything)
	proctest.Await(t, "room", func() bool { return n.Metric("paxosd_no_space") == 0 })
	h.verify(proctest.Cluster{n})
}

// listedTables counts the tables that make up the state of a stopped node.
func listedTables(t *testing.T, n *proctest.Node) int {
	db, err := pebble.Open(filepath.Join(n.Dir, "state"), &pebble.Options{ReadOnly: true})
	check(t, err)
	defer db.Close()
	return int(db.Metrics().Total().TablesCount)
}

func TestANodeWithNoRoomForASnapshotSaysSoAndWaits(t *testing.T) {
	slowCases(t, []string{"behind", "healing"}, func(t *testing.T, way string) {
		c, h := proctest.New(t, 3, "--checkpoint-slots", "10"), newHistory(t)
		late := c[2]
		disk := onSmallDisk(t, late, "64m")
		c.Start()
		disk.awaitReserve()
		late.Kill()
		h.add(c[0], 8, 1_000_000)
		h.outrun(c[:2])
		proctest.Await(t, "the state to be measured", func() bool { return c[:2].Metric("paxosd_state_bytes") > 8<<20 })

		words := []string{"no room for a snapshot", "MiB"}
		if way == "healing" {
			check(t, os.Remove(filepath.Join(late.Dir, "state", "FLUSHED")))
			words = append(words, "remove "+filepath.Join(late.Dir, "damaged"))
		}
		disk.fill()
		disk.free(6 << 20)
		late.Start()
		late.AwaitWaiting(words...)
		time.Sleep(2 * time.Second)
		if tries := strings.Count(late.Log(), "could not fetch a snapshot"); tries > 0 || disk.leftovers() != nil {
			t.Errorf("it has tried %d snapshots, and left %q", tries, disk.leftovers())
		}

		disk.free(everything)
		c.AwaitReady()
		proctest.Await(t, "room", func() bool { return c.Metric("paxosd_no_space") == 0 })
		h.verify(c)
	})
}

func TestTheCommandsSayThatThereIsNoRoom(t *testing.T) {
	slow(t)
	n := proctest.New(t, 1)[0]
	disk := onSmallDisk(t, n, "64m")
	n.Start()
	n.AwaitReady()
	n.Must(request{Path: "/lists/a/append", Key: "key", Body: `{"value":"12345678"}`})
	disk.fill()
	disk.free(8 << 20)
	proctest.Await(t, "the metric", func() bool { return n.Metric("paxosd_no_space") == 1 && n.Metric("paxosd_disk_spare_bytes") < 0 })

	for command, want := range map[string]string{"append 1 --timeout 1h": "n1 lacks", "status": "n1 lacks", "lists --size --json": `"bytes":11`} {
		out, err := proctest.Checkout.Command(t, append(strings.Fields(command), "--endpoints", n.URL)...).CombinedOutput()
		if !strings.Contains(string(out), want) || (err != nil) != strings.HasPrefix(command, "append") {
			t.Errorf("paxosd %s: %v: %s", command, err, out)
		}
	}
	var repeat struct{ Length int }
	check(t, json.Unmarshal(n.Must(request{Path: "/lists/a/append", Key: "key", Body: `{"value":"12345678"}`}), &repeat))
	if repeat.Length != 1 {
		t.Errorf("a repeat gives length %d", repeat.Length)
	}
	n.Must(request{Path: "/backup"})
	join(t, "n2", n)
}
