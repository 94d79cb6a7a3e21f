package httpapi

import (
	"errors"
	"math"

	"paxosd/internal/server/input"
	"paxosd/node"
	"paxosd/rsm"
)

const memberExample = `{"id": "n4", "address": "10.0.0.4:7701", "weight": 1}`

var memberFields = []string{"id", "address", "weight"}

type memberReply struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	Weight  int    `json:"weight"`
	Vacant  bool   `json:"vacant,omitempty"`
}

func describeMembers(members []node.Member) []memberReply {
	described := make([]memberReply, len(members))
	for i, m := range members {
		described[i] = memberReply{ID: m.Name, Address: m.Address, Weight: m.Weight, Vacant: m.Vacant}
	}
	return described
}

// readMember reads the body of POST /members. It does not fill in missing fields from this node's membership, which
// may be out of date. The cluster does that.
func readMember(s *input.Scanner) (node.Member, error) {
	m := node.Member{Weight: node.SameWeight}
	err := s.Fields(memberFields, func(field string) (err error) {
		switch field {
		case "id":
			m.Name, err = s.CheckedText(field, func(_, text string) error { return node.CheckName(text) })
		case "address":
			m.Address, err = s.CheckedText(field, func(what, text string) error {
				if err := input.CheckText(what, text); err != nil {
					return err
				}
				return node.CheckAddress(text)
			})
		case "weight":
			var weight uint64
			weight, err = s.Number(field)
			if weight > math.MaxInt32 {
				return s.Errorf("'weight' is too large")
			}
			m.Weight = int(weight)
		}
		return err
	})
	if err == nil && m.Name == "" {
		return m, s.Missing("id")
	}
	return m, err
}

func (c *call) members() error {
	// The membership is part of the state. So if the node cannot serve a read of its state, it does not know the
	// members either, and this empty read gives the error.
	if !c.applied {
		if err := c.api.node.ReadLocal(func(rsm.View) error { return nil }); err != nil {
			return err
		}
	}
	return c.encode(map[string]any{"members": describeMembers(c.api.node.Status().Members)})
}

func (c *call) setMember() error {
	member, err := readBody(c, memberExample, readMember)
	if err != nil {
		return err
	}
	ctx, cancel := c.wait()
	defer cancel()
	if err := c.api.node.SetMember(ctx, member); errors.Is(err, node.ErrNoSuchMember) {
		return badRequest.errorf("'address' is missing, and %s is not a member yet; send %s", member.Name, memberExample)
	} else if err != nil {
		return err
	}
	c.applied = true
	return c.members()
}

func (c *call) removeMember() error {
	ctx, cancel := c.wait()
	defer cancel()
	if err := c.api.node.RemoveMember(ctx, c.name); err != nil {
		return err
	}
	c.applied = true
	return c.members()
}
