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

	// Format is the cluster's. Only Replace raises it, and the rest is kept only
	// from format 2 on.
	Format  uint64
	Cluster string
	Former  paxos.ID // an identity that a paxosd of format 2 gave up, and whose votes it kept
	Ban     VoteBan
	Marks   []PeerMark    // of several for one peer, the last counts
	Recalls paxos.Recalls // format 2 keeps only the node's own

	// Disputed is the first unapplied slot when the node's state came into dispute. It is kept
	// from format 3 on.
	Disputed paxos.Slot
}

// A VoteBan keeps a node from voting, through restarts too.
type VoteBan struct {
	Standing cluster.Standing
	Reason   string
}

// Raise sets a ban, unless one that is as grave stands already. It reports whether it did.
func (b *VoteBan) Raise(to VoteBan) bool {
	if to.Standing == cluster.Good || b.Standing.Halted() || b.Standing == to.Standing {
		return false
	}
	*b = to
	return true
}

// A PeerMark is how far another member's acceptor was heard to come.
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
	floor uint64 // the lowest format that it may be written in
}

// Open recovers the journal in dir. If the contents name no node or have a Ban, the
// first write must be a [Journal.Replace].
func Open(dir disk.Dir) (*Journal, Contents, error) { return open(dir, wal.Open) }

// Salvage is Open with [wal.Salvage].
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
		// A lost frame may have replaced any earlier vote, so no record after it refers to those.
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

// Format is that of the file, or 0 if there is none.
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
	// Format 1 can hold no ban, and cannot tell that it is a copy. A log from before its
	// node's cluster must tell that too.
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
	// Growing step by step would copy megabytes of votes several times over.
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
