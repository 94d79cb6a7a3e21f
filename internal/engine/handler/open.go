package handler

import (
	"errors"
	"fmt"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// A Restart is the error with which handlers ask to be closed and opened again. It
// goes into the [Config] of the next, which stores what it holds.
type Restart struct {
	Identity Identity

	// For a node whose damage has been set aside: its cluster, and a member's address.
	Cluster, Contact string

	// After a recall: its ballot, the votes that it found, lowest ballot first, and the
	// highest boot count that the node may have had.
	Ballot paxos.Ballot
	Votes  []paxos.Vote
	Boot   uint64
}

// An Identity says which acceptor a node is after a [Restart].
type Identity int

const (
	// SameIdentity is the one that its log names.
	SameIdentity Identity = iota
	// NewIdentity has yet to be admitted.
	NewIdentity
	// FormerIdentity is the one before that, and is in doubt again.
	FormerIdentity
)

func (*Restart) Error() string { return "the handlers must be opened again" }

// Open recovers a node from its write-ahead log and its store, and begins its next
// incarnation. The caller closes the [Acceptor], and the store. If the error [IsDamage], a
// [Healer] takes the place of both handlers.
func Open(c Config) (*ProposerLearner, *Acceptor, error) {
	rep, err := replica.Open(c.Store, c.Machine)
	if err != nil {
		return nil, nil, err
	}
	log, saved, err := openJournal(c)
	if err != nil {
		return nil, nil, err
	}
	if err = checkRecovered(c, saved, rep); err == nil {
		err = recordStart(c, log, &saved, rep.Meta)
	}
	if err != nil {
		return nil, nil, errors.Join(err, log.Close())
	}
	return newProposerLearner(c, saved, rep), newAcceptor(c, saved, log, rep.Meta), nil
}

func openJournal(c Config) (*journal.Journal, journal.Contents, error) {
	log, saved, err := journal.Open(c.WAL)
	if err == nil && log.Dropped() != "" {
		c.Logger.Warn("dropped the end of the write-ahead log", "dropped", log.Dropped())
	}
	return log, saved, err
}

// checkRecovered refuses a log and a store that cannot belong together. To go on
// with either would be to vote with part of the node's promises forgotten.
func checkRecovered(c Config, saved journal.Contents, stored *replica.Replica) error {
	id := saved.Node.ID
	// A node in doubt follows the log, and may have learned of its lost incarnations from peers.
	alone := len(stored.Schedule.Latest().Members) == 1
	switch {
	case id == "" && stored.Cluster != "" && c.Restart == nil:
		return mismatch("the write-ahead log is missing, and the state is not")
	case id != "" && id.Name() != c.Name:
		return fmt.Errorf("it belongs to node %s, not %s. Start it as %[1]s, or give %[2]s a directory of its own", id.Name(), c.Name)
	case stored.Cluster == "" && (saved.Acceptor.Promised != paxos.Ballot{} || saved.Cluster != ""):
		return mismatch("the state is missing, and the write-ahead log is not")
	case saved.Cluster != "" && saved.Cluster != stored.Cluster:
		return errors.New("its write-ahead log and its state are of different clusters. Put back the one that belongs here, or start the node empty")
	case saved.Acceptor.Trimmed > stored.Applied:
		return mismatch(fmt.Sprintf("the state ends at slot %d, and the write-ahead log begins after slot %d", stored.Applied, saved.Acceptor.Trimmed))
	case stored.LastOf(id).Boot > saved.Node.Boot && (saved.Ban == journal.VoteBan{} || alone):
		return mismatch("the write-ahead log is an older copy than the state")
	}
	return nil
}

// recordStart counts this start durably. Ballots and values carry the count, so none of
// an earlier incarnation is ever used again. A node that stays banned makes neither, and
// leaves its log as it was found.
func recordStart(c Config, log *journal.Journal, saved *journal.Contents, stored replica.Meta) error {
	r := c.Restart
	if r != nil {
		// The handlers take all that the store holds when they open for durable.
		if err := c.Env.Flush(); err != nil {
			return err
		}
	}
	newBan := false
	switch {
	case saved.Node.ID == "" || r != nil && r.Identity == NewIdentity:
		// The old votes stay. To Paxos, they are Accepts that reached the new acceptor.
		if !stored.Schedule.Latest().Members.Has(saved.Former) {
			saved.Former = saved.Node.ID
		}
		if stored.Format < 2 { // which could not store the doubt that it would return to
			saved.Former = ""
		}
		saved.Node.ID, saved.Ban = cluster.NewID(c.Name, c.Random.Uint32(), cluster.Millis(c.Env.Time())), journal.VoteBan{}
	case r != nil && r.Identity == FormerIdentity:
		// They change places, since the one that it leaves may turn out to have been admitted.
		saved.Node.ID, saved.Former = saved.Former, saved.Node.ID
		saved.Ban = journal.VoteBan{Standing: cluster.InDoubt, Reason: "it may have forgotten a promise or a vote, and has not been readmitted"}
		newBan = true
	case r != nil && r.Ballot != paxos.Ballot{}:
		endDoubt(saved, r, stored.Applied)
	}
	if !newBan {
		if saved.Node.Boot++; saved.Ban != (journal.VoteBan{}) {
			return nil
		}
	}
	// A new file for each incarnation shows up an older copy that is written over it in place.
	saved.Format, saved.Cluster = stored.Format, stored.Cluster
	return log.Replace(*saved)
}

// endDoubt lifts the ban. The acceptor takes the votes as Accepts that come late. One
// that it refuses is older than a promise that it remembers, and so was never lost.
// Of the slots through applied it may have lost votes too, so it must say nothing.
func endDoubt(saved *journal.Contents, r *Restart, applied paxos.Slot) {
	a := acceptor.New(saved.Acceptor)
	a.Trim(applied)
	for _, v := range r.Votes {
		a.Accept(paxos.Accept{Ballot: v.Ballot, Slot: v.Slot, Value: v.Value})
	}
	a.Prepare(paxos.Prepare{Ballot: r.Ballot})
	saved.Chosen = slices.DeleteFunc(saved.Chosen, func(e paxos.Entry) bool { return e.Slot <= applied })
	saved.Acceptor, saved.DoubtEnded, saved.Ban = a.State(), r.Ballot, journal.VoteBan{}
	saved.Node.Boot = max(saved.Node.Boot, r.Boot) + lostBoots
}

// No history that a node has lost is taken to hold more rounds or starts than these.
const (
	lostRounds = 1 << 40
	lostBoots  = 1000
)
