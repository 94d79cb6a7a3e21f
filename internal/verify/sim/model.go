package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"time"

	"paxosd/examples/bank/ledger"
	"paxosd/internal/server/service"
	"paxosd/rsm"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

// A Request is a kind of thing that clients ask for.
type Request string

// The requests. A Read sees the lists, the lock and the bank at once, and the main list's entries from an index.
// Clients send Tidy and Sweep, which in production a server sends by itself. The second group also uses the side
// lists, some of which may be feeds.
const (
	Append   Request = "append"
	AppendAt Request = "append-at"
	AppendIf Request = "append-if"
	Read     Request = "read"
	Trim     Request = "trim"
	Delete   Request = "delete"
	Retain   Request = "retain"
	Tidy     Request = "tidy"
	Lock     Request = "lock"
	Renew    Request = "renew"
	Unlock   Request = "unlock"
	Sweep    Request = "sweep"
	Deposit  Request = "deposit"
	Transfer Request = "transfer"

	AppendRun  Request = "append-run"
	Txn        Request = "txn"
	SetFeed    Request = "set-feed"
	UnsetFeed  Request = "unset-feed"
	TrimSide   Request = "trim-side"
	DeleteSide Request = "delete-side"
)

// workloads are the groups of requests that a plan has or lacks together.
var workloads = [][]Request{
	{Read, Read},
	{Read, AppendAt, AppendIf},
	{Lock, Lock, Renew, Unlock, Sweep, AppendIf},
	{Deposit, Transfer, Transfer},
	{Append, Append, Append, Read, Trim, Delete},
	{Append, Append, Read, Retain, Tidy, Tidy},
}

const listName, lockName = "list", "lock"

var accounts = [...]string{"a", "b", "c"}

// A command in the simulator is the number of its operation, the size of the real
// command, that command, and any padding. The number lets the oracle tell two
// equal commands from one that was applied twice.
func wrap(number int, command []byte, padding int) []byte {
	data := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(number)), uint64(len(command)))
	return append(append(data, command...), make([]byte, padding)...)
}

func unwrap(data []byte) (number int, command []byte) {
	n, i := binary.Uvarint(data)
	size, j := binary.Uvarint(data[i:])
	return int(n), data[i+j:][:size]
}

// machine is what every simulated node runs.
func machine(tx rsm.Tx, data []byte) ([]byte, error) {
	_, command := unwrap(data)
	if command[0] >= 'a' { // the bank's commands are words, and the service's tags capitals
		return ledger.Machine(tx, command)
	}
	return service.Machine(tx, command)
}

// entry is what an operation appends to the list.
func (o *operation) entry() []byte { return strconv.AppendInt([]byte("v"), int64(o.number), 10) }

// encode gives the real command of a write.
func (o *operation) encode() []byte {
	switch o.kind {
	case Append, AppendIf:
		return service.If(o.conditions, list.Append(listName, o.entry()))
	case AppendAt:
		return list.AppendAt(listName, o.length, o.entry())
	case Trim:
		return list.Trim(listName, o.index)
	case Delete:
		return list.Delete(listName)
	case Retain:
		return list.Retain(listName, o.retention)
	case Tidy:
		return list.Tidy()
	case AppendRun, Txn:
		return o.encodeAppends()
	case SetFeed:
		return list.SetFeed(sideNames[o.side], o.prefix)
	case UnsetFeed:
		return list.UnsetFeed(sideNames[o.side])
	case TrimSide:
		return list.Trim(sideNames[o.side], o.index)
	case DeleteSide:
		return list.Delete(sideNames[o.side])
	case Sweep:
		return lock.Sweep("")
	case Lock:
		return lock.Lock(lockName, o.owner, o.lease)
	case Renew:
		return lock.Renew(lockName, o.owner, o.lease)
	case Unlock:
		return lock.Unlock(lockName, o.owner)
	case Deposit:
		return fmt.Appendf(nil, "deposit %s %d", accounts[o.from], o.amount)
	default:
		return fmt.Appendf(nil, "transfer %s %s %d", accounts[o.from], accounts[o.to], o.amount)
	}
}

func (o *operation) String() string {
	switch o.kind {
	case Append:
		return fmt.Sprintf("#%d append %s", o.number, o.entry())
	case AppendAt:
		return fmt.Sprintf("#%d append %s at length %d", o.number, o.entry(), o.length)
	case AppendIf:
		return fmt.Sprintf("#%d append %s if %s", o.number, o.entry(), describeConditions(o.conditions))
	case Read:
		return fmt.Sprintf("#%d read from %d", o.number, o.index)
	case Trim:
		return fmt.Sprintf("#%d trim before %d", o.number, o.index)
	case Retain:
		return fmt.Sprintf("#%d retain %d entries, age %v", o.number, o.retention.MaxEntries, o.retention.MaxAge)
	case AppendRun:
		return fmt.Sprintf("#%d append %d values to %s", o.number, len(o.targets), o.targets[0])
	case Txn:
		return fmt.Sprintf("#%d append to %s", o.number, join(o.targets))
	case SetFeed:
		return fmt.Sprintf("#%d make %s follow %q", o.number, sideNames[o.side], o.prefix)
	case UnsetFeed, DeleteSide:
		return fmt.Sprintf("#%d %s %s", o.number, o.kind, sideNames[o.side])
	case TrimSide:
		return fmt.Sprintf("#%d trim %s before %d", o.number, sideNames[o.side], o.index)
	case Lock, Renew:
		return fmt.Sprintf("#%d %s for %s, lease %v", o.number, o.kind, o.owner, o.lease)
	case Unlock:
		return fmt.Sprintf("#%d unlock for %s", o.number, o.owner)
	case Deposit, Transfer:
		return fmt.Sprintf("#%d %s", o.number, o.encode())
	default:
		return fmt.Sprintf("#%d %s", o.number, o.kind)
	}
}

// A state is the model: what the machines should hold, worked out without them.
type state struct {
	observation
	entries     []listEntry
	sideEntries [len(sideNames)][]string // including the entries that were dropped
	grants      uint64
	lease       time.Duration
	expires     time.Time
	deposited   int64
}

// An observation is what a read sees.
type observation struct {
	first, length uint64
	last          string // the list's last entry, if it is kept
	retention     list.Retention
	owner         string // of the lock
	token         uint64
	sides         sideLists
	balances
}

type balances [len(accounts)]int64

func readBalances(view rsm.View) (b balances) {
	for i, account := range accounts {
		b[i] = ledger.Balance(view, account)
	}
	return b
}

// hold reports whether no balance is negative, and all add up to total.
func (b balances) hold(total int64) bool {
	for _, balance := range b {
		total -= balance
	}
	return total == 0 && slices.Min(b[:]) >= 0
}

func (s observation) String() string {
	return fmt.Sprintf("first %d, length %d, last %q, retention %v, lock %q token %d, balances %v%v",
		s.first, s.length, s.last, s.retention, s.owner, s.token, s.balances, s.sides)
}

func look(view rsm.View) observation {
	held, info := lock.Get(view, lockName), list.Stat(view, listName)
	s := observation{first: info.First, length: info.Length, retention: info.Retention, owner: held.Owner, token: held.Token, balances: readBalances(view)}
	s.sides = readSides(view)
	for _, entry := range list.Entries(view, listName, max(s.length, 1)-1, s.length) {
		s.last = string(entry)
	}
	return s
}

// step carries out a write on the model, and reports whether the real machine, which has
// just done so in tx, gave the right answer.
func (s *state) step(o *operation, tx rsm.Tx, format uint64, result []byte, refusal error) bool {
	now := tx.Time()
	for i := len(s.entries) - 1; i >= 0 && s.entries[i].earliest.After(now); i-- {
		s.entries[i].earliest = now
	}
	switch o.kind {
	case Append, AppendAt, AppendIf:
		return s.stepAppend(o, now, result) && refusal == nil
	case Trim, Delete, Retain, Tidy:
		return s.stepDrop(o, now, result, list.Stat(tx, listName).First) && refusal == nil
	case AppendRun, Txn:
		return s.stepAppends(o, now, result, refusal)
	case SetFeed, UnsetFeed:
		return s.stepSetting(o, format, refusal)
	case TrimSide, DeleteSide:
		return s.stepSideDrop(o, result) && refusal == nil
	case Sweep:
		s.endLease(now)
		return refusal == nil && lock.Get(tx, lockName).Token == s.token
	case Deposit, Transfer:
		allowed := s.stepBank(o)
		if !allowed {
			return refusal != nil
		}
		return refusal == nil && string(result) == strconv.FormatInt(s.balances[o.from], 10)
	default:
		ok := s.stepLock(o, now)
		got, err := lock.DecodeResult(result)
		return refusal == nil && err == nil && got.OK == ok && got.Owner == s.owner && got.Token == s.token
	}
}

func (s *state) stepBank(o *operation) bool {
	switch {
	case o.kind == Deposit:
		s.balances[o.from] += o.amount
		s.deposited += o.amount
	case o.amount <= s.balances[o.from]:
		s.balances[o.from] -= o.amount
		s.balances[o.to] += o.amount
	default:
		return false
	}
	return true
}

func (s *state) endLease(now time.Time) {
	if s.lease > 0 && !now.Before(s.expires) {
		s.owner, s.token, s.lease = "", 0, 0
	} else if s.expires.After(now.Add(s.lease)) { // a restore has put log time back
		s.expires = now.Add(s.lease)
	}
}

func (s *state) stepLock(o *operation, now time.Time) bool {
	s.endLease(now)
	switch {
	case o.kind == Lock && s.owner == "":
		s.grants++
		s.owner, s.token, s.lease, s.expires = o.owner, s.grants, o.lease, now.Add(o.lease)
	case o.kind == Renew && s.owner == o.owner:
		if o.lease > 0 {
			s.lease = o.lease
		}
		s.expires = now.Add(s.lease)
	case o.kind == Unlock && s.owner == o.owner:
		s.owner, s.token, s.lease = "", 0, 0
	default:
		return false
	}
	return true
}
