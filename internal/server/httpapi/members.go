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

// parseMember leaves it to the cluster to fill in what the body leaves out, since this
// node may have missed a change.
func parseMember(body []byte) (node.Member, error) {
	m := node.Member{Weight: node.SameWeight}
	err := parseBody(body, memberExample, func(s *input.Scanner) error {
		err := parseFields(s, memberFields, func(field string) (err error) {
			switch field {
			case "id":
				m.Name, err = parseText(s, field, func(_, text string) error { return node.CheckName(text) })
			case "address":
				m.Address, err = parseText(s, field, func(what, text string) error {
					if err := checkText(what, text); err != nil {
						return err
					}
					return node.CheckAddress(text)
				})
			case "weight":
				var weight uint64
				weight, err = parseNumber(s, field)
				if weight > math.MaxInt32 {
					return s.Errorf("'weight' is too large")
				}
				m.Weight = int(weight)
			}
			return err
		})
		if err == nil && m.Name == "" {
			return missing(s, "id")
		}
		return err
	})
	return m, err
}

func (c *call) members() error {
	// The members are part of the state, and a node that has none to give does not know them.
	if !c.applied {
		if err := c.api.node.ReadLocal(func(rsm.View) error { return nil }); err != nil {
			return err
		}
	}
	return c.encode(map[string]any{"members": describeMembers(c.api.node.Status().Members)})
}

func (c *call) setMember() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	member, err := parseMember(body)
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
