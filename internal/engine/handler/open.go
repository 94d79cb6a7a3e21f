package handler

import (
	"errors"
	"fmt"
	"slices"

	"paxosd/acceptor"
	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/recall"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

// lostStarts is added to the count of starts in the boot number when a doubt ends, so that the next boot
// number is above those of any incarnations that the node has forgotten. If a batch with a still higher
// boot number is chosen, the node is in doubt again.
const lostStarts = 1000

// A Restart is the error with which handlers ask to be closed and opened again. It
// goes into the [Config] of the next handlers, which store its outcome before they start.
type Restart struct {
	Recalled *recall.Outcome

	// For a node whose damage has been set aside: its cluster, a member's address, and the
	// identity that the node had. That identity is vacant if the log could not be read.
	Cluster, Contact string
	Replaces         paxos.ID
}

func (*Restart) Error() string { return "the handlers must be opened again" }

// A mismatch is a log and a store that are each undamaged, but were not written together.
type mismatch string

func (m mismatch) Error() string { return string(m) }

// Open recovers a node from its write-ahead log and its store, and begins its next incarnation.
// If either is damaged, a healer takes the place of both handlers, and the [Acceptor] is nil. The
// caller closes the Acceptor, and the store.
func Open(c Config) (Proposer, *Acceptor, error) {
	if c.Damage != nil {
		return openHealer(c, c.Damage)
	}
	h, a, err := openHandlers(c)
	switch {
	case errors.Is(err, wal.ErrCorrupt) || errors.As(err, new(mismatch)):
		return openHealer(c, err)
	case err != nil:
		return nil, nil, err
	}
	return h, a, nil
}

func openHandlers(c Config) (*ProposerLearner, *Acceptor, error) {
	rep, err := replica.Open(c.Store, c.Machine)
	if err != nil {
		return nil, nil, err
	}
	log, saved, err := openJournal(c)
	if err != nil {
		return nil, nil, err
	}
	if prefersFormer(saved.Node.ID, saved.Former, rep.Meta) {
		swapIdentities(&saved)
	}
	err = checkRecovered(c, saved, rep)
	if err == nil {
		err = recordStart(c, log, &saved, rep)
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

// prefersFormer reports whether the node should go back to its former identity. At format 2, a node in doubt
// took a new identity, so its log may hold two. The right one is the identity that is a member, or
// else the identity that the cluster has removed.
func prefersFormer(id, former paxos.ID, stored replica.Meta) bool {
	members := stored.Schedule.Latest().Members
	return !members.Has(id) && (members.Has(former) || slices.Contains(stored.Retired, former) && !slices.Contains(stored.Retired, id))
}

// swapIdentities takes the former identity back. The node is then in doubt, unless an operator has trusted the log.
func swapIdentities(saved *journal.Contents) {
	if own := saved.Recalls.Of(saved.Node.ID); byTrust(own) {
		own.Ballot.Member = saved.Former
		saved.Recalls = saved.Recalls.With(own)
	} else {
		saved.Ban.Raise(journal.VoteBan{Standing: cluster.InDoubt, Reason: "an older paxosd was giving it a new identity"})
	}
	saved.Node.ID, saved.Former = saved.Former, saved.Node.ID
}

// outlived reports whether a later identity at the same address has taken the place of id. The
// directory of id is then an old copy, from before the node was emptied or healed.
func outlived(id paxos.ID, address string, stored replica.Meta) bool {
	seat, _ := stored.Schedule.Latest().Members.Named(id.Name())
	return retired(id, stored) && seat.Address == address && !seat.ID.Vacant()
}

// retired reports whether id was a member, and no slot that is still open needs it.
func retired(id paxos.ID, stored replica.Meta) bool {
	return slices.Contains(stored.Retired, id) &&
		!slices.ContainsFunc(stored.Schedule.Since(stored.Applied+1), func(e paxos.Era) bool { return e.Members.Has(id) })
}

// checkRecovered refuses a log and a store that cannot belong together. A node
// that went on with them would vote although it has forgotten some of its promises.
func checkRecovered(c Config, saved journal.Contents, stored *replica.Replica) error {
	id := saved.Node.ID
	members := stored.Schedule.At(stored.Applied + 1)
	alone := len(members) == 1 && members.Has(id)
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
	// A node in doubt is excused: it follows the log, and may have applied batches of incarnations that it has forgotten.
	case stored.LastOf(id).Boot > saved.Node.Boot && (saved.Ban == journal.VoteBan{} || alone):
		return mismatch("the write-ahead log is an older copy than the state")
	case outlived(id, c.Address, stored.Meta) && !saved.Ban.Standing.Halted():
		return mismatch("the directory is a copy from before this node was last replaced")
	}
	return nil
}

// recordStart makes this start durable. Ballots and values carry the boot number of the start, so no
// ballot or value ID of an earlier incarnation is ever used again.
func recordStart(c Config, log *journal.Journal, saved *journal.Contents, stored *replica.Replica) error {
	if r := c.Restart; r != nil {
		// New handlers assume that all in the store is durable. After a restart within
		// one process, only a flush makes that true.
		if err := c.Env.Flush(); err != nil {
			return err
		}
		if r.Recalled != nil && r.Recalled.Recall.Ballot.Member == saved.Node.ID {
			endDoubt(saved, *r.Recalled, stored.LastOf(saved.Node.ID).Boot)
		}
	}
	if saved.Node.ID == "" {
		saved.Node.ID = cluster.NewID(c.Name, c.Random.Uint32(), cluster.Millis(c.Env.Time()))
	}
	// [Trust] does not open the store, so the era of its recall is filled in here.
	if own := saved.Recalls.Of(saved.Node.ID); byTrust(own) {
		saved.Recalls = saved.Recalls.With(paxos.Recall{Era: recallEra(stored.Meta), Ballot: own.Ballot})
	}
	saved.Node.Boot = cluster.NextBoot(saved.Node.Boot, 1, c.Random.Uint32())
	// Each incarnation gets a new log file. So if an older copy is later written over that file, the
	// log can tell that it is a copy.
	saved.Format, saved.Cluster = stored.Format, stored.Cluster
	return log.Replace(*saved)
}

// endDoubt stores the outcome of a recall, and lifts the ban. boot is the highest boot number
// that the node is known to have had.
func endDoubt(saved *journal.Contents, o recall.Outcome, boot uint64) {
	a := recall.Acceptor{Acceptor: acceptor.New(saved.Acceptor), Recalls: saved.Recalls}
	a.TakeUp(o)
	for _, v := range o.Votes {
		for _, batch := range bundle.Batches(v.Value) {
			if batch.ID.Origin == saved.Node.ID {
				boot = max(boot, batch.ID.Boot)
			}
		}
	}
	saved.Acceptor, saved.Recalls, saved.Ban = a.State(), a.Recalls, journal.VoteBan{}
	saved.Node.Boot = cluster.NextBoot(max(saved.Node.Boot, boot), lostStarts, 0)
}

// Trust raises the node's promise and its count of starts by this much. That is taken to be more than
// the node can have lost, so that nothing which a peer remembers puts it in doubt again.
const (
	trustLead   = 1 << 40
	trustStarts = 1 << 16
)

// Trust is an operator's word that the log in dir is good as it is. It lifts whatever keeps that log
// from being used, and gives the reason that was stored. It ends a doubt like a recall, but asks no peer.
func Trust(dir disk.Dir) (lifted string, err error) {
	log, saved, err := journal.Salvage(dir)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	if saved.Node.ID == "" {
		return "", errors.New("there is no write-ahead log")
	}
	lifted = saved.Ban.Reason
	if lifted == "" && saved.Disputed != 0 {
		lifted = "its state was in dispute"
	}
	if log.Dropped() != "" {
		lifted += "; dropped " + log.Dropped()
	}
	saved.Ban, saved.Disputed = journal.VoteBan{}, 0
	// The log of a node that has entered no cluster yet must hold no promise; see [checkRecovered].
	if saved.Cluster != "" || saved.Acceptor.Promised != (paxos.Ballot{}) {
		ballot := paxos.Ballot{Round: saved.Acceptor.Promised.Round + trustLead, Member: saved.Node.ID}
		endDoubt(&saved, recall.Outcome{Recall: paxos.Recall{Era: saved.Recalls.Of(saved.Node.ID).Era, Ballot: ballot}}, cluster.NextBoot(saved.Node.Boot, trustStarts, 0))
	}
	return lifted, log.Replace(saved)
}

// byTrust reports whether a recall was made by [Trust]. Only such a recall has no boot number.
func byTrust(r paxos.Recall) bool { return r.Ballot.Round != 0 && r.Ballot.Boot == 0 }
