package peer

import (
	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// This file repeats the JSON tags of package paxos for a [coder], which needs
// no reflection. A test fills every field of every kind of message, and fails
// if the two differ.

// envelope codes the start of a line, up to its first message.
func (c *coder) envelope(m *paxos.Message) {
	name(c, `{"cluster":`, &m.Cluster)
	name(c, `,"from":`, &m.From)
	name(c, `,"to":`, &m.To)
	name(c, `,"address":`, &m.Address)
	c.literal(`,"messages":[`)
}

// message codes one message of a line. It fails for the rare kinds that body does not list.
func (c *coder) message(m *paxos.Message) {
	var kind string
	if !c.reading {
		kind = m.Body.Kind()
	}
	number(c, `{"first":`, &m.First)
	name(c, `,"kind":`, &kind)
	c.literal(`,"body":`)
	c.body(kind, m)
	c.literal("}}")
}

// body codes all of a body but its closing brace.
func (c *coder) body(kind string, m *paxos.Message) {
	switch kind {
	case "prepare":
		b, _ := m.Body.(paxos.Prepare)
		c.ballot(`{"ballot":`, &b.Ballot)
		number(c, `,"from":`, &b.From)
		if c.maybe(`,"after":`, b.After != paxos.Ballot{}) {
			c.ballot("", &b.After)
		}
		keep(c, m, b)
	case "promise":
		b, _ := m.Body.(paxos.Promise)
		c.promise(&b)
		keep(c, m, b)
	case "accept":
		b, _ := m.Body.(paxos.Accept)
		c.ballot(`{"ballot":`, &b.Ballot)
		number(c, `,"slot":`, &b.Slot)
		c.valueUnlessNoop(&b.Value)
		number(c, `,"first":`, &b.First)
		keep(c, m, b)
	case "accepted":
		b, _ := m.Body.(paxos.Accepted)
		c.ballot(`{"ballot":`, &b.Ballot)
		number(c, `,"slot":`, &b.Slot)
		keep(c, m, b)
	case "refusal":
		b, _ := m.Body.(paxos.Refusal)
		c.ballot(`{"promised":`, &b.Promised)
		keep(c, m, b)
	case "commit":
		b, _ := m.Body.(paxos.Commit)
		c.ballot(`{"ballot":`, &b.Ballot)
		number(c, `,"first":`, &b.First)
		keep(c, m, b)
	case "fetch":
		b, _ := m.Body.(paxos.Fetch)
		number(c, `{"from":`, &b.From)
		keep(c, m, b)
	case "chosen":
		b, _ := m.Body.(paxos.Chosen)
		c.chosen(&b)
		keep(c, m, b)
	case "probe":
		b, _ := m.Body.(paxos.Probe)
		c.probeID(&b.ID)
		keep(c, m, b)
	case "probed":
		b, _ := m.Body.(paxos.Probed)
		c.probeID(&b.ID)
		number(c, `,"highest":`, &b.Highest)
		keep(c, m, b)
	case "forward":
		b, _ := m.Body.(paxos.Forward)
		c.literal(`{"value":`)
		c.value(&b.Value)
		b.Relayed = c.maybe(`,"relayed":true`, b.Relayed)
		b.Tell = c.maybe(`,"tell":true`, b.Tell)
		keep(c, m, b)
	case "heartbeat":
		b, _ := m.Body.(cluster.Heartbeat)
		c.heartbeat(&b)
		keep(c, m, b)
	default:
		c.fail()
	}
}

// keep stores a body that was read. It is generic so that writing allocates nothing.
func keep[B paxos.Body](c *coder, m *paxos.Message, body B) {
	if c.reading {
		m.Body = body
	}
}

func (c *coder) promise(b *paxos.Promise) {
	c.ballot(`{"ballot":`, &b.Ballot)
	number(c, `,"from":`, &b.From)
	if c.maybe(`,"until":`, b.Until != 0) {
		number(c, "", &b.Until)
	}
	if c.maybe(`,"votes":[`, len(b.Votes) > 0) {
		for i := 0; element(c, &b.Votes, i); i++ {
			vote := &b.Votes[i]
			number(c, `{"slot":`, &vote.Slot)
			c.ballot(`,"ballot":`, &vote.Ballot)
			c.valueUnlessNoop(&vote.Value)
			c.literal("}")
		}
	}
	if c.maybe(`,"recalls":[`, len(b.Recalls) > 0) {
		for i := 0; element(c, (*[]paxos.Recall)(&b.Recalls), i); i++ {
			c.recall(&b.Recalls[i])
		}
	}
}

func (c *coder) chosen(b *paxos.Chosen) {
	if !c.maybe(`{"entries":[`, len(b.Entries) > 0) {
		c.fail()
	}
	for i := 0; element(c, &b.Entries, i); i++ {
		entry := &b.Entries[i]
		number(c, `{"slot":`, &entry.Slot)
		c.valueUnlessNoop(&entry.Value)
		c.literal("}")
	}
}

func (c *coder) heartbeat(b *cluster.Heartbeat) {
	c.literal("{")
	b.Hears = c.maybe(`"hears":true,`, b.Hears)
	if c.maybe(`"ballot":`, b.Ballot != paxos.Ballot{}) {
		c.ballot("", &b.Ballot)
		c.literal(",")
	}
	if c.maybe(`"leader":`, b.Leader != paxos.Ballot{}) {
		c.ballot("", &b.Leader)
		c.literal(",")
	}
	number(c, `"highest":`, &b.Highest)
	number(c, `,"stored":`, &b.Stored)
	number(c, `,"hash":`, &b.Hash)
	c.nonzero(`,"format":`, &b.Format)
	c.nonzero(`,"clock":`, &b.Clock)
	if c.maybe(`,"standing":`, b.Standing != "") {
		name(c, "", &b.Standing)
	}
	b.Fetching = c.maybe(`,"fetching":true`, b.Fetching)
	b.Differs = c.maybe(`,"differs":true`, b.Differs)
	c.mark(`,"mine":`, &b.Mine)
	c.mark(`,"yours":`, &b.Yours)
	c.nonzero(`,"sent":`, &b.Sent)
	c.nonzero(`,"echo":`, &b.Echo)
	c.nonzero(`,"round_trip":`, &b.RoundTrip)
	c.nonzero(`,"boot":`, &b.Boot)
	c.nonzero(`,"heard":`, &b.Heard)
	if c.maybe(`,"recall":`, b.Recall != paxos.Recall{}) {
		c.recall(&b.Recall)
	}
	b.Disputed = c.maybe(`,"disputed":true`, b.Disputed)
	c.nonzero(`,"spare":`, &b.Spare)
	c.nonzero(`,"lacks":`, &b.Lacks)
	b.Exhausted = c.maybe(`,"exhausted":true`, b.Exhausted)
	c.nonzero(`,"state":`, &b.State)
}

func (c *coder) nonzero(before string, n *uint64) {
	if c.maybe(before, *n != 0) {
		number(c, "", n)
	}
}

func (c *coder) mark(before string, m *cluster.Mark) {
	if c.maybe(before, *m != cluster.Mark{}) {
		c.ballot(`{"promised":`, &m.Promised)
		c.ballot(`,"voted":`, &m.Voted)
		number(c, `,"slot":`, &m.Slot)
		c.literal("}")
	}
}

func (c *coder) recall(r *paxos.Recall) {
	c.literal("{")
	if c.maybe(`"era":`, r.Era != 0) {
		number(c, "", &r.Era)
		c.literal(",")
	}
	c.ballot(`"ballot":`, &r.Ballot)
	c.literal("}")
}

func (c *coder) probeID(id *paxos.ProbeID) {
	number(c, `{"id":{"boot":`, &id.Boot)
	number(c, `,"seq":`, &id.Seq)
	c.literal("}")
}

func (c *coder) ballot(before string, b *paxos.Ballot) {
	c.literal(before)
	number(c, `{"round":`, &b.Round)
	name(c, `,"member":`, &b.Member)
	if c.maybe(`,"boot":`, b.Boot != 0) {
		number(c, "", &b.Boot)
	}
	c.literal("}")
}

func (c *coder) valueUnlessNoop(v *paxos.Value) {
	if c.maybe(`,"value":`, !v.IsNoop() || v.Data != nil) {
		c.value(v)
	}
}

func (c *coder) value(v *paxos.Value) {
	if !c.maybe(`{"id":`, !v.IsNoop()) {
		c.fail()
	}
	name(c, `{"origin":`, &v.ID.Origin)
	number(c, `,"boot":`, &v.ID.Boot)
	number(c, `,"seq":`, &v.ID.Seq)
	c.literal("}")
	if c.maybe(`,"data":`, len(v.Data) > 0) {
		c.data(&v.Data)
	}
	c.literal("}")
}
