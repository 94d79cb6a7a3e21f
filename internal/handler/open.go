package handler

import (
	"errors"
	"fmt"

	"paxosd/internal/journal"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

// Open recovers a node from its write-ahead log and its store, and begins its
// next life. The caller closes the [Acceptor], and the store.
func Open(c Config) (*ProposerLearner, *Acceptor, error) {
	rep, err := replica.Open(c.Store, c.Machine)
	if err != nil {
		return nil, nil, err
	}
	log, saved, err := journal.Open(c.WAL)
	if err != nil {
		return nil, nil, err
	}
	if err = checkRecovered(c.Name, saved, rep); err == nil {
		saved.Node, err = nextLife(c, log, saved.Node)
	}
	if err != nil {
		return nil, nil, errors.Join(err, log.Close())
	}
	return newProposerLearner(c, saved, rep), newAcceptor(c, saved, log, rep.Meta), nil
}

const startEmpty = "Move the whole data directory away and start the node empty, and the cluster will readmit it"

// checkRecovered refuses a log and a store that cannot belong together. To go on
// with either would be to vote with part of the node's promises forgotten.
func checkRecovered(name string, saved journal.Contents, stored *replica.Replica) error {
	switch {
	case saved.Node.ID == "" && stored.Cluster != "":
		return errors.New("the write-ahead log is missing, and the state is not. " + startEmpty)
	case saved.Node.ID != "" && saved.Node.ID.Name() != name:
		return fmt.Errorf("it belongs to node %s, not %s. Start it as %[1]s, or give %[2]s a directory of its own",
			saved.Node.ID.Name(), name)
	case stored.Cluster == "" && saved.Acceptor.Promised != (paxos.Ballot{}):
		return errors.New("the state is missing, and the write-ahead log is not. " + startEmpty)
	case saved.Acceptor.Trimmed > stored.Applied:
		return fmt.Errorf("the state ends at slot %d, and the write-ahead log begins after slot %d. %s",
			stored.Applied, saved.Acceptor.Trimmed, startEmpty)
	case stored.LastOf(saved.Node.ID).Boot > saved.Node.Boot:
		return errors.New("the write-ahead log is an older copy than the state. " + startEmpty)
	}
	return nil
}

// nextLife counts this start durably. Ballots and values carry the count, so
// none of an earlier life is ever used again.
func nextLife(c Config, log *journal.Journal, node journal.Node) (journal.Node, error) {
	node.Boot++
	if node.ID != "" {
		return node, log.Append(journal.Contents{Node: node})
	}
	node.ID = paxos.NewID(c.Name, fmt.Sprintf("%016x", c.Random.Uint64()))
	return node, log.Replace(journal.Contents{Node: node})
}
