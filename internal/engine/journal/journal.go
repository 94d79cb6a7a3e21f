// Package journal gives the frames of the write-ahead log their meaning: who
// the node is, what its acceptor promised and voted for, and what was chosen.
package journal

import (
	"fmt"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

const (
	maxKeptBuffer = 4 << 20 // bounds the memory held between writes
	voteOverhead  = 128     // about what a vote's records take besides its data
)

// A Node is one incarnation of one data directory.
type Node struct {
	ID   paxos.ID
	Boot uint64
}

// Contents is all of a journal, or an addition to it. Zero fields add nothing.
type Contents struct {
	Node     Node
	Acceptor acceptor.State
	// Chosen, in slot order, spares a restart from learning those slots again.
	// Safety does not need it.
	Chosen []paxos.Entry

	// Format is the cluster's format. Only Replace raises it. The fields after it are stored only from
	// format 2 on.
	Format  uint64
	Cluster string
	Former  paxos.ID // an ID that the node gave up under a paxosd of format 2, while it kept that ID's votes
	Ban     VoteBan
	Marks   []PeerMark    // of several for one peer, the last counts
	Recalls paxos.Recalls // format 2 keeps only the node's own

	// Disputed is what the first unapplied slot was when the node's state came into dispute, or 0 if it
	// is not in dispute. It is stored from format 3 on.
	Disputed paxos.Slot
}

// A VoteBan keeps a node from voting, through restarts too.
type VoteBan struct {
	Standing cluster.Standing
	Reason   string
}

// Raise replaces the ban with to, and reports whether it did. It never lifts a ban, and keeps one that
// has halted the node or that has the same standing.
func (b *VoteBan) Raise(to VoteBan) bool {
	if to.Standing == cluster.Good || b.Standing.Halted() || b.Standing == to.Standing {
		return false
	}
	*b = to
	return true
}

// A PeerMark is the highest promise and the latest vote that were heard from another member's acceptor.
type PeerMark struct {
	Peer paxos.ID
	cluster.Mark
}

// A Journal is not safe for concurrent use.
type Journal struct {
	log   *wal.Log
	votes votes
	buf   []byte

	self  paxos.ID
	floor uint64 // the lowest format that Replace may write
}

// Open recovers the journal in dir. If the contents name no node or have a Ban, the
// first write must be a [Journal.Replace].
func Open(dir disk.Dir) (*Journal, Contents, error) { return open(dir, wal.Open) }

// Salvage is Open for an operator who accepts a loss; see [wal.Salvage].
func Salvage(dir disk.Dir) (*Journal, Contents, error) { return open(dir, wal.Salvage) }

func open(dir disk.Dir, openLog func(disk.Dir, func([]byte) error) (*wal.Log, error)) (*Journal, Contents, error) {
	j := &Journal{votes: votes{}}
	var all Contents
	var err error
	j.log, err = openLog(dir, func(frame []byte) error { return j.votes.decode(frame, &all) })
	if err != nil {
		return nil, Contents{}, err
	}
	all.Format = j.Format()
	if j.log.Doubt != "" {
		all.Ban.Raise(VoteBan{cluster.InDoubt, j.log.Doubt})
	}
	j.keep(all)
	return j, all, nil
}

// ReadRemains gives all that the journal in the directory dir still shows, and what damage it has.
// The votes include those that later ones replaced. See [wal.ReadRemains].
func ReadRemains(dir string) (all Contents, damage []string, err error) {
	found, err := wal.ReadRemains(dir)
	if err != nil {
		return Contents{}, nil, err
	}
	for i, run := range found.Runs {
		// A lost frame may have replaced any earlier vote. So a tagVoteWon record after the loss must
		// not be resolved against the votes from before it.
		held := votes{}
		for _, frame := range run {
			if err := held.decodeAfter(i > 0, frame, &all); err != nil {
				return Contents{}, nil, fmt.Errorf("write-ahead log %s: %w", wal.Path(dir), err)
			}
		}
	}
	all.Format = uint64(found.Version)
	return all, found.Damage, nil
}

// Dropped says which frame Open left out, if any.
func (j *Journal) Dropped() string { return j.log.Dropped }

// Format gives the format of the journal's file, or 0 if there is no file.
func (j *Journal) Format() uint64 { return uint64(j.log.Version()) }

// Append adds to the journal, with one sync.
func (j *Journal) Append(c Contents) error {
	c.Format = j.Format()
	return j.log.Append(j.frame(c))
}

// Replace makes c all that the journal holds, atomically.
func (j *Journal) Replace(c Contents) error {
	clear(j.votes)
	c.Format = max(c.Format, j.floor, 1)
	// Format 1 cannot store a ban, nor detect that the file is a copy. So a journal with a ban needs
	// format 2. So does the journal of a node that is in no cluster yet, whose copies must be detected
	// too, unless its file has format 1 already.
	if c.Ban != (VoteBan{}) || c.Cluster == "" && j.Format() != 1 {
		c.Format = max(c.Format, 2)
	}
	j.keep(c)
	return j.log.Replace(int(c.Format), j.frame(c))
}

// keep notes what the journal now holds. Its format never falls once its node is in a cluster.
func (j *Journal) keep(c Contents) {
	j.self = c.Node.ID
	if c.Cluster != "" {
		j.floor = c.Format
	}
}

// Probe is [wal.Log.Probe].
func (j *Journal) Probe() error { return j.log.Probe() }

// Verify is [wal.Log.Verify].
func (j *Journal) Verify() error { return j.log.Verify() }

// Close releases the file.
func (j *Journal) Close() error { return j.log.Close() }

func (j *Journal) frame(c Contents) []byte {
	if c.Format < 3 {
		c.Recalls = slices.DeleteFunc(slices.Clone(c.Recalls), func(r paxos.Recall) bool { return r.Ballot.Member != j.self })
	}
	// Allocate once: to grow the buffer step by step would copy megabytes of votes several times over.
	size := 0
	for _, v := range c.Acceptor.Votes {
		size += voteOverhead + len(v.Value.Data)
	}
	frame := j.votes.encode(slices.Grow(j.buf[:0], size), c)
	if cap(frame) <= maxKeptBuffer {
		j.buf = frame
	}
	return frame
}
