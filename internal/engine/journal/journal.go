// Package journal gives the frames of the write-ahead log their meaning: who
// the node is, what its acceptor promised and voted for, and what was chosen.
package journal

import (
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
	Former  paxos.ID // the identity that the node gave up in doubt, and whose votes it has kept
	Ban     VoteBan
	// DoubtEnded is where the last doubt ended. Marks up to it prove nothing new.
	DoubtEnded paxos.Ballot
	Marks      []PeerMark // of several for one peer, the last counts
}

// A VoteBan keeps a node from voting, through restarts too.
type VoteBan struct {
	Standing cluster.Standing
	Reason   string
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
	if all.Format = j.Format(); j.log.Doubt != "" && all.Ban == (VoteBan{}) {
		all.Ban = VoteBan{cluster.InDoubt, j.log.Doubt}
	}
	return j, all, nil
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
	c.Format = max(c.Format, j.Format(), 1)
	return j.log.Replace(int(c.Format), j.frame(c))
}

// Probe is [wal.Log.Probe].
func (j *Journal) Probe() error { return j.log.Probe() }

// Verify is [wal.Log.Verify].
func (j *Journal) Verify() error { return j.log.Verify() }

// Close releases the file.
func (j *Journal) Close() error { return j.log.Close() }

func (j *Journal) frame(c Contents) []byte {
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
