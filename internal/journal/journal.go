// Package journal gives the frames of the write-ahead log their meaning: who
// the node is, what its acceptor promised and voted for, and what was chosen.
package journal

import (
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/disk"
	"paxosd/internal/wal"
	"paxosd/paxos"
)

const (
	maxKeptBuffer = 4 << 20 // bounds the memory held between writes
	voteOverhead  = 128     // about what a vote's records take besides its data
)

// A Node is one life of one data directory.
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
}

// A Journal is not safe for concurrent use.
type Journal struct {
	log   *wal.Log
	votes votes
	buf   []byte
}

// Open recovers the journal in dir. If the contents name no node, the journal is
// new and must begin with [Journal.Replace].
func Open(dir disk.Dir) (*Journal, Contents, error) {
	j := &Journal{votes: votes{}}
	var all Contents
	var err error
	j.log, err = wal.Open(dir, func(frame []byte) error { return j.votes.decode(frame, &all) })
	if err != nil {
		return nil, Contents{}, err
	}
	return j, all, nil
}

// Append adds to the journal, with one sync.
func (j *Journal) Append(c Contents) error { return j.log.Append(j.frame(c)) }

// Replace makes c all that the journal holds, atomically.
func (j *Journal) Replace(c Contents) error {
	clear(j.votes)
	return j.log.Replace(j.frame(c))
}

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
