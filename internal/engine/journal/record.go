package journal

import (
	"fmt"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

// A frame is a run of records, each a tag and its fields.
const (
	tagNode     = 1 // ID, boot
	tagPromised = 2 // ballot
	tagTrimmed  = 3 // slot
	tagVote     = 4 // slot, ballot, value
	tagChosen   = 5 // slot, value
	tagVoteWon  = 6 // slot: the value of the journal's last vote there was chosen

	// From format 2 on.
	tagCluster   = 7  // ID
	tagBan       = 8  // standing, reason
	tagOwnRecall = 9  // ballot
	tagMark      = 10 // peer, promised ballot, voted ballot, slot
	tagFormer    = 11 // ID

	// From format 3 on.
	tagDisputed = 12 // slot
	tagRecall   = 13 // era, ballot; in place of tagOwnRecall
)

// votes holds the value of the journal's last vote in each slot. A chosen value
// is nearly always that one, and so need not be written twice.
type votes map[paxos.Slot]paxos.Value

func (held votes) encode(buf []byte, c Contents) []byte {
	if c.Node.ID != "" {
		buf = codec.AppendUint(codec.AppendBytes(append(buf, tagNode), c.Node.ID), c.Node.Boot)
	}
	if c.Acceptor.Promised != (paxos.Ballot{}) {
		buf = appendBallot(append(buf, tagPromised), c.Acceptor.Promised)
	}
	if c.Acceptor.Trimmed != 0 {
		buf = codec.AppendUint(append(buf, tagTrimmed), c.Acceptor.Trimmed)
	}
	for _, v := range c.Acceptor.Votes {
		buf = codec.AppendUint(append(buf, tagVote), v.Slot)
		buf = appendValue(appendBallot(buf, v.Ballot), v.Value)
		held[v.Slot] = v.Value
	}
	for _, e := range c.Chosen {
		if value, voted := held[e.Slot]; voted && value.ID == e.Value.ID {
			buf = codec.AppendUint(append(buf, tagVoteWon), e.Slot)
		} else {
			buf = appendValue(codec.AppendUint(append(buf, tagChosen), e.Slot), e.Value)
		}
	}
	if c.Format >= 2 {
		buf = appendStanding(buf, c)
	}
	return buf
}

func appendStanding(buf []byte, c Contents) []byte {
	if c.Cluster != "" {
		buf = codec.AppendBytes(append(buf, tagCluster), c.Cluster)
	}
	if c.Former != "" {
		buf = codec.AppendBytes(append(buf, tagFormer), c.Former)
	}
	if c.Ban != (VoteBan{}) {
		buf = codec.AppendBytes(codec.AppendBytes(append(buf, tagBan), c.Ban.Standing), c.Ban.Reason)
	}
	for _, r := range c.Recalls {
		if c.Format >= 3 {
			buf = appendBallot(codec.AppendUint(append(buf, tagRecall), r.Era), r.Ballot)
		} else {
			buf = appendBallot(append(buf, tagOwnRecall), r.Ballot)
		}
	}
	if c.Disputed != 0 && c.Format >= 3 {
		buf = codec.AppendUint(append(buf, tagDisputed), c.Disputed)
	}
	for _, m := range c.Marks {
		buf = codec.AppendBytes(append(buf, tagMark), m.Peer)
		buf = codec.AppendUint(appendBallot(appendBallot(buf, m.Promised), m.Voted), m.Slot)
	}
	return buf
}

// decode adds the records of frame to c. The values in c then share frame's bytes.
func (held votes) decode(frame []byte, c *Contents) error { return held.decodeAfter(false, frame, c) }

// decodeAfter is decode for a frame that follows a lost one, if loss is true. It then skips a record
// that refers to a missing vote, where decode would fail.
func (held votes) decodeAfter(loss bool, frame []byte, c *Contents) error {
	r := codec.NewReader(frame)
	for r.More() {
		switch tag := r.Uint(); tag {
		case tagNode:
			c.Node = Node{ID: paxos.ID(r.Bytes()), Boot: r.Uint()}
		case tagPromised:
			c.Acceptor.Promised = readBallot(&r)
		case tagTrimmed:
			c.Acceptor.Trimmed = paxos.Slot(r.Uint())
		case tagVote:
			v := paxos.Vote{Slot: paxos.Slot(r.Uint()), Ballot: readBallot(&r), Value: readValue(&r)}
			c.Acceptor.Votes = append(c.Acceptor.Votes, v)
			held[v.Slot] = v.Value
		case tagChosen:
			c.Chosen = append(c.Chosen, paxos.Entry{Slot: paxos.Slot(r.Uint()), Value: readValue(&r)})
		case tagVoteWon:
			slot := paxos.Slot(r.Uint())
			value, voted := held[slot]
			if !voted && loss {
				continue
			}
			if !voted {
				r.Fail(fmt.Errorf("a record refers to a vote in slot %d, and there is none", slot))
			}
			c.Chosen = append(c.Chosen, paxos.Entry{Slot: slot, Value: value})
		case tagCluster:
			c.Cluster = string(r.Bytes())
		case tagFormer:
			c.Former = paxos.ID(r.Bytes())
		case tagBan:
			c.Ban = VoteBan{cluster.Standing(r.Bytes()), string(r.Bytes())}
		case tagOwnRecall:
			c.Recalls = c.Recalls.With(paxos.Recall{Ballot: readBallot(&r)})
		case tagRecall:
			c.Recalls = c.Recalls.With(paxos.Recall{Era: paxos.Slot(r.Uint()), Ballot: readBallot(&r)})
		case tagDisputed:
			c.Disputed = paxos.Slot(r.Uint())
		case tagMark:
			m := PeerMark{paxos.ID(r.Bytes()), cluster.Mark{Promised: readBallot(&r), Voted: readBallot(&r), Slot: paxos.Slot(r.Uint())}}
			c.Marks = append(slices.DeleteFunc(c.Marks, func(old PeerMark) bool { return old.Peer == m.Peer }), m)
		default:
			r.Fail(fmt.Errorf("a record has the unknown tag %d, so a newer paxosd wrote it", tag))
		}
	}
	return r.Err()
}

func appendBallot(buf []byte, b paxos.Ballot) []byte {
	return codec.AppendUint(codec.AppendBytes(codec.AppendUint(buf, b.Round), b.Member), b.Boot)
}

func readBallot(r *codec.Reader) paxos.Ballot {
	return paxos.Ballot{Round: r.Uint(), Member: paxos.ID(r.Bytes()), Boot: r.Uint()}
}

func appendValue(buf []byte, v paxos.Value) []byte {
	buf = codec.AppendUint(codec.AppendUint(codec.AppendBytes(buf, v.ID.Origin), v.ID.Boot), v.ID.Seq)
	return codec.AppendBytes(buf, v.Data)
}

func readValue(r *codec.Reader) paxos.Value {
	return paxos.Value{ID: paxos.ValueID{Origin: paxos.ID(r.Bytes()), Boot: r.Uint(), Seq: r.Uint()}, Data: r.Bytes()}
}
