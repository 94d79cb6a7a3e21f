package handler

import (
	"errors"

	"paxosd/internal/engine/journal"
	"paxosd/internal/storage/disk"
	"paxosd/paxos"
)

// Trust lifts whatever keeps the log in dir from being used, at an operator's word,
// and says what that was, if the log knows.
func Trust(dir disk.Dir) (lifted string, err error) {
	log, saved, err := journal.Salvage(dir)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	if saved.Node.ID == "" {
		return "", errors.New("there is no write-ahead log")
	}
	if lifted = saved.Ban.Reason; log.Dropped() != "" {
		lifted += "; dropped " + log.Dropped()
	}
	endDoubt(&saved, &Restart{
		Ballot: paxos.Ballot{Round: saved.Acceptor.Promised.Round + lostRounds, Member: saved.Node.ID},
	}, 0)
	return lifted, log.Replace(saved)
}
