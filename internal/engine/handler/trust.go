package handler

import (
	"errors"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/recall"
	"paxosd/internal/storage/disk"
	"paxosd/paxos"
)

// No history that a trusted node has lost is taken to hold more rounds or starts than these, so no
// peer can show it up again.
const (
	trustLead   = 1 << 40
	trustStarts = 1 << 16
)

// Trust lifts whatever keeps the log in dir from being used, at an operator's word,
// and says what that was, if the log knows. It is a recall that asks nobody.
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
	// A log from before its node's cluster must hold no promise.
	if saved.Cluster != "" || saved.Acceptor.Promised != (paxos.Ballot{}) {
		ballot := paxos.Ballot{Round: saved.Acceptor.Promised.Round + trustLead, Member: saved.Node.ID}
		endDoubt(&saved, recall.Outcome{Recall: paxos.Recall{Era: saved.Recalls.Of(saved.Node.ID).Era, Ballot: ballot}}, cluster.NextBoot(saved.Node.Boot, trustStarts, 0))
	}
	return lifted, log.Replace(saved)
}

// byTrust reports whether a recall is the one that Trust leaves, which has no boot number.
func byTrust(r paxos.Recall) bool { return r.Ballot.Round != 0 && r.Ballot.Boot == 0 }
