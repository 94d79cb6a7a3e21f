package replica

import (
	"encoding/binary"
	"encoding/json"
	"fmt"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

// A Kind says what a command is for. The replica itself carries out all kinds but Invoke.
type Kind uint64

// The kinds are stored in the log.
const (
	Invoke      Kind = 1 // a command for the state machine
	Reconfigure Kind = 2 // a [Change] of membership
	Upgrade     Kind = 3 // raises the cluster's format; proposed only when every member supports format 2
	Forget      Kind = 4 // drops old idempotency keys while no new ones come; from format 3 on
)

// A Command is one request in a batch.
type Command struct {
	Kind Kind
	Key  string // an idempotency key, or empty
	Data []byte
}

// Size gives about the bytes that the command takes in a batch, and errs on the high side.
func (c Command) Size() int { return len(c.Key) + len(c.Data) + 8 }

// NewBatch begins the data of a [paxos.Value], with capacity for commands whose sizes add up to size.
// millis is the cluster's time in Unix milliseconds, which gets into the log only this way.
func NewBatch(millis uint64, size int) []byte {
	return codec.AppendUint(make([]byte, 0, binary.MaxVarintLen64+size), millis)
}

// AppendTo adds the command to a batch.
func (c Command) AppendTo(batch []byte) []byte {
	return codec.AppendBytes(codec.AppendBytes(codec.AppendUint(batch, c.Kind), c.Key), c.Data)
}

// ReadBatch gives a batch's clock reading, in Unix milliseconds, and appends its
// commands to buf. They share the batch's bytes.
func ReadBatch(batch []byte, buf []Command) (millis uint64, commands []Command, err error) {
	r := codec.NewReader(batch)
	millis = r.Uint()
	for r.More() {
		c := Command{Kind: Kind(r.Uint()), Key: string(r.Bytes()), Data: r.Bytes()}
		if c.Kind < Invoke || c.Kind > Forget {
			// A replica that skipped the command would differ from the replicas that know its kind.
			r.Fail(fmt.Errorf("a command is of the unknown kind %d: upgrade this node", c.Kind))
		}
		buf = append(buf, c)
	}
	return millis, buf, r.Err()
}

// A Change replaces the latest membership. It is refused if another change has come first.
type Change struct {
	Replaces paxos.Slot    `json:"replaces"` // the From of the era that it was worked out from
	Members  paxos.Members `json:"members"`
}

// NewReconfiguration makes the command that puts members in the place of era.
func NewReconfiguration(era paxos.Era, members paxos.Members) Command {
	data, _ := json.Marshal(Change{Replaces: era.From, Members: members}) // strings and numbers cannot fail
	return Command{Kind: Reconfigure, Data: data}
}

// Changes gives the membership changes among the commands in a value.
func Changes(v paxos.Value) (all []Change) {
	var commands []Command
	for _, batch := range bundle.Batches(v) {
		_, commands, _ = ReadBatch(batch.Data, commands) // a batch that cannot be read is never applied
	}
	for _, c := range commands {
		var change Change
		if c.Kind == Reconfigure && json.Unmarshal(c.Data, &change) == nil {
			all = append(all, change)
		}
	}
	return all
}

// An Outcome says how a command ended.
type Outcome byte

// The outcomes are stored with idempotency keys.
const (
	Done      Outcome = 0
	Refused   Outcome = 1 // it changed nothing, and the result's data is the reason
	KeyReused Outcome = 2 // its key belongs to another command
)

// A Result is the answer to one command.
type Result struct {
	Outcome Outcome
	Data    []byte
}

func refusal(err error) Result { return Result{Outcome: Refused, Data: []byte(err.Error())} }
