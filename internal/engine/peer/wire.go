package peer

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/recall"
	"paxosd/paxos"
)

const (
	// versionHeader has the format of the sender's cluster, which the receiver must support. newestHeader
	// has the newest format that the sender supports. Nodes that support only format 1 do not send it.
	versionHeader = "Paxosd-Wire-Version"
	newestHeader  = "Paxosd-Newest-Format"

	// batchBytes is the size at which a line is full: the message that takes a line past it is that line's last.
	batchBytes = 256 << 10
	// maxLineBytes leaves room for a full line and the largest message that an
	// outbox takes, in base64.
	maxLineBytes = (batchBytes + maxQueuedBytes) * 3 / 2
)

// bodies has one of each kind of message.
var bodies = []paxos.Body{
	paxos.Prepare{}, paxos.Promise{}, paxos.Accept{}, paxos.Accepted{}, paxos.Refusal{}, paxos.Commit{},
	paxos.Fetch{}, paxos.Chosen{}, paxos.Trimmed{}, paxos.Probe{}, paxos.Probed{},
	paxos.Forward{}, paxos.Handover{}, cluster.Heartbeat{}, cluster.Hello{}, cluster.Welcome{},
	recall.Ask{}, recall.Answer{}, cluster.Twin{},
}

var bodyTypes = func() map[string]reflect.Type {
	types := map[string]reflect.Type{}
	for _, body := range bodies {
		types[body.Kind()] = reflect.TypeOf(body)
	}
	return types
}()

// Kinds lists the kinds of message that a transport carries.
func Kinds() []string {
	kinds := make([]string, len(bodies))
	for i, body := range bodies {
		kinds[i] = body.Kind()
	}
	return kinds
}

// A batch is one line of a stream: messages that share an envelope.
type batch[Body any] struct {
	Cluster  string       `json:"cluster"`
	From     paxos.ID     `json:"from"`
	To       paxos.ID     `json:"to"`
	Address  string       `json:"address"`
	Messages []item[Body] `json:"messages"`
}

type item[Body any] struct {
	First paxos.Slot `json:"first"`
	Kind  string     `json:"kind"`
	Body  Body       `json:"body"`
}

// batchLength tells how many of messages, at least one, go in the next line.
func batchLength(messages []paxos.Message) int {
	head, size := messages[0], 0
	for i, m := range messages {
		if size > batchBytes || m.Cluster != head.Cluster || m.From != head.From || m.To != head.To || m.Address != head.Address {
			return i
		}
		size += Size(m)
	}
	return len(messages)
}

// appendBatch adds to dst the line for messages, which share an envelope.
func appendBatch(dst []byte, messages []paxos.Message) ([]byte, error) {
	c := coder{text: dst}
	c.envelope(&messages[0])
	for i := 0; element(&c, &messages, i); i++ {
		c.message(&messages[i])
	}
	c.literal("}\n")
	if c.failed {
		return marshalBatch(dst, messages)
	}
	return c.text, nil
}

// marshalBatch is appendBatch for any kind of message, by reflection.
func marshalBatch(dst []byte, messages []paxos.Message) ([]byte, error) {
	head := messages[0]
	out := batch[any]{head.Cluster, head.From, head.To, head.Address, make([]item[any], len(messages))}
	for i, m := range messages {
		out.Messages[i] = item[any]{m.First, m.Body.Kind(), m.Body}
	}
	line, err := json.Marshal(&out)
	return append(append(dst, line...), '\n'), err
}

// A parser reads the lines of one stream.
type parser struct {
	coder
	messages []paxos.Message
}

// parse gives the messages of a line, in a slice that the next call reuses.
// They share no memory with the line.
func (p *parser) parse(line []byte) (_ []paxos.Message, err error) {
	if !p.parseQuickly(line) {
		clear(p.messages)
		p.messages, err = unmarshalBatch(p.messages[:0], line)
	}
	return p.messages, err
}

// parseQuickly reads a line with the [coder], and reports false if the coder gives up.
func (p *parser) parseQuickly(line []byte) bool {
	p.coder = coder{reading: true, text: line, names: p.names}
	p.messages = p.messages[:0]
	var envelope paxos.Message
	p.envelope(&envelope)
	for i := 0; element(&p.coder, &p.messages, i); i++ {
		p.messages[i] = envelope
		p.message(&p.messages[i])
	}
	whole := !p.failed && string(p.text) == "}\n"
	p.text = nil // so that a long line can be freed
	return whole && envelope.From != ""
}

// unmarshalBatch reads a line by reflection. It takes any valid JSON and any kind of message,
// and says what is wrong with a bad line.
func unmarshalBatch(dst []paxos.Message, line []byte) ([]paxos.Message, error) {
	var in batch[json.RawMessage]
	if err := json.Unmarshal(line, &in); err != nil {
		return nil, err
	}
	if in.From == "" || len(in.Messages) == 0 {
		return nil, errors.New("a line needs a sender and a message")
	}
	for _, m := range in.Messages {
		bodyType, ok := bodyTypes[m.Kind]
		if !ok {
			return nil, fmt.Errorf("unknown kind of message %.40q", m.Kind)
		}
		body := reflect.New(bodyType)
		if err := json.Unmarshal(m.Body, body.Interface()); err != nil {
			return nil, fmt.Errorf("%s: %w", m.Kind, err)
		}
		dst = append(dst, paxos.Message{
			Cluster: in.Cluster, From: in.From, To: in.To, Address: in.Address,
			First: m.First, Body: body.Elem().Interface().(paxos.Body),
		})
	}
	return dst, nil
}
