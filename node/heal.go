package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"paxosd/internal/engine/datadir"
	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/disk"
)

const (
	// damagedDir holds what a node has set aside, until an operator removes it.
	damagedDir = datadir.Damaged
	// maxCopies bounds how many logs, and how many states, damagedDir holds. A disk that keeps
	// being damaged needs an operator.
	maxCopies = 2
)

// setAside moves the write-ahead log into damagedDir, and the state too if that is damaged. If
// the node crashes between the moves, its next start still finds damage, and heals again.
func (inc *incarnation) setAside() error {
	parts := []string{walDir}
	if inc.store == nil {
		parts = []string{stateDir, walDir}
	}
	path := filepath.Join(inc.config.Dir, damagedDir)
	// Once damagedDir is full, wait until all of it is gone. Otherwise the node would move its log
	// in as soon as the operator's rm -r had freed one name, while rm is still at work there.
	if _, err := os.Stat(path); err == nil && inc.tooManyCopies != nil {
		return inc.tooManyCopies
	}
	inc.tooManyCopies = nil
	aside, err := disk.OpenDir(path)
	if err != nil {
		return err
	}
	var moves [][2]string
	for _, part := range parts {
		from := filepath.Join(inc.config.Dir, part)
		if files, _ := os.ReadDir(from); len(files) == 0 {
			continue
		}
		to, err := freeName(aside, part)
		if err != nil {
			inc.tooManyCopies = err
			return err
		}
		moves = append(moves, [2]string{from, to})
	}
	for _, move := range moves {
		if err := disk.MoveDir(move[0], move[1]); err != nil {
			return err
		}
		inc.log.Warn("set aside; remove it when you have no more use for it", "from", move[0], "to", move[1])
	}
	return nil
}

// freeName gives the path for the next copy of part, or an error if there are maxCopies already.
func freeName(aside disk.Dir, part string) (string, error) {
	for i := 1; i <= maxCopies; i++ {
		name := fmt.Sprintf("%s-%d", part, i)
		if _, err := aside.Stat(name); errors.Is(err, fs.ErrNotExist) {
			return aside.Path(name), nil
		}
	}
	return "", fmt.Errorf("it has been damaged %d times before, so check its disk; it heals when %s is removed", maxCopies, aside.Path(""))
}

// Trust overrules whatever keeps the stopped node in dir from voting: a doubt, damage in its log after
// the first frame, a dispute, or a contradiction. It returns the reason that it has overruled, if the
// directory records one. If the state is missing or does not open, Trust fails and changes nothing.
//
// The node then votes with what it has. If it has forgotten anything, acknowledged commands can
// be lost, and replicas can come to differ. Use Trust only when the members that could have
// told the node what it forgot are gone for good.
func Trust(dir string) (overruled string, err error) {
	path := filepath.Join(dir, walDir)
	if _, err := os.Stat(path); err != nil {
		return "", invalid("%s is not the data directory of a node: %v", dir, err)
	}
	lock, err := disk.Lock(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := datadir.CheckTrust(dir); err != nil {
		return "", err
	}
	wal, err := disk.OpenDir(path)
	if err != nil {
		return "", err
	}
	return handler.Trust(wal)
}
