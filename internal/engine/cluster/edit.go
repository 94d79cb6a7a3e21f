package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"paxosd/paxos"
)

// MaxMembers bounds a membership, replicas that do not vote included.
const MaxMembers = 32

// ErrNoSuchMember means that no member has the name.
var ErrNoSuchMember = errors.New("no such member")

// An Edit works out a new membership from the latest one.
type Edit func(paxos.Members) (paxos.Members, error)

// Set gives the edit that changes a member's weight and address. A negative weight or an empty address
// leaves that field as it is. For a new name the edit makes a vacant seat, which counts towards no
// quorum until a node takes it.
func Set(name, address string, weight int) Edit {
	return func(members paxos.Members) (paxos.Members, error) {
		m, ok := members.Named(name)
		if !ok {
			m.ID, m.Weight = paxos.NewID(name, ""), 1
		}
		if weight >= 0 {
			m.Weight = weight
		}
		if address != "" {
			m.Address = address
		}
		if m.Address == "" {
			return nil, fmt.Errorf("%w: %s, and a new one needs an address", ErrNoSuchMember, name)
		}
		return with(members, m), nil
	}
}

// Remove takes a member out.
func Remove(name string) Edit {
	return func(members paxos.Members) (paxos.Members, error) {
		if _, ok := members.Named(name); !ok {
			return nil, fmt.Errorf("%w: %s; the members are %s", ErrNoSuchMember, name, list(Names(members)))
		}
		return without(members, name), nil
	}
}

// Seat gives members with m added. If a member or a vacant seat has m's name, m replaces it and takes
// over its weight.
func Seat(members paxos.Members, m paxos.Member) paxos.Members {
	if seat, ok := members.Named(m.ID.Name()); ok {
		m.Weight = seat.Weight
	}
	return with(members, m)
}

// Check refuses a membership that is too large, or that has no quorum among the nodes that are
// available now.
func Check(members paxos.Members, peers *Peers) error {
	switch {
	case len(members) > MaxMembers:
		return fmt.Errorf("a cluster has at most %d members", MaxMembers)
	case !slices.ContainsFunc(members, paxos.Member.Votes):
		return errors.New("the change would leave no member that votes")
	case !members.Quorum(peers.Available):
		return fmt.Errorf("the change would leave no quorum: %s", peers.DescribeVoters(members))
	}
	return nil
}

// DescribeVoters counts the voters, as in "2 of 3 members reachable; n2 is not; n3 is in doubt".
func (ps *Peers) DescribeVoters(members paxos.Members) string {
	var missing []string
	voters, others := 0, ""
	for _, m := range members {
		if !m.Votes() {
			continue
		}
		voters++
		if why := ps.WhyUnavailable(m.ID); why == unreachable {
			missing = append(missing, m.ID.Name())
		} else if why != "" {
			others += "; " + m.ID.Name() + " " + why
		}
	}
	text := fmt.Sprintf("%d of %d members reachable", voters-len(missing), voters)
	switch len(missing) {
	case 0:
		return text + others
	case 1:
		return text + "; " + missing[0] + " is not" + others
	default:
		return text + "; " + list(missing) + " are not" + others
	}
}

func with(members paxos.Members, m paxos.Member) paxos.Members {
	members = append(without(members, m.ID.Name()), m)
	slices.SortFunc(members, func(a, b paxos.Member) int { return strings.Compare(a.ID.Name(), b.ID.Name()) })
	return members
}

func without(members paxos.Members, name string) paxos.Members {
	return slices.DeleteFunc(slices.Clone(members), func(m paxos.Member) bool { return m.ID.Name() == name })
}
