package dev

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// Faults is what is being done to the messages between nodes.
type Faults struct {
	Cut  []Link  // these carry nothing, in either direction
	Loss float64 // the share of messages that the other links lose
}

// A Link joins two nodes. The lower name comes first.
type Link [2]string

func linkOf(a, b string) Link { return Link{min(a, b), max(a, b)} }

func (f *Faults) drops(from, to string) bool {
	return slices.Contains(f.Cut, linkOf(from, to)) || (f.Loss > 0 && rand.Float64() < f.Loss)
}

// Faults gives the faults in force.
func (c *Cluster) Faults() Faults {
	faults := *c.faults.Load()
	faults.Cut = slices.Clone(faults.Cut)
	return faults
}

func (c *Cluster) changeFaults(change func(*Faults)) {
	c.faultsMu.Lock()
	defer c.faultsMu.Unlock()
	faults := c.Faults()
	change(&faults)
	c.faults.Store(&faults)
}

// Cut loses every message between two nodes, until the link is healed.
func (c *Cluster) Cut(a, b string) error { return c.setLink(a, b, true) }

// Heal undoes [Cluster.Cut].
func (c *Cluster) Heal(a, b string) error { return c.setLink(a, b, false) }

func (c *Cluster) setLink(a, b string, cut bool) error {
	for _, name := range []string{a, b} {
		if _, err := c.member(name); err != nil {
			return err
		}
	}
	if a == b {
		return errors.New("a link needs two different nodes")
	}
	link := linkOf(a, b)
	c.changeFaults(func(f *Faults) {
		f.Cut = slices.DeleteFunc(f.Cut, func(l Link) bool { return l == link })
		if cut {
			f.Cut = append(f.Cut, link)
		}
	})
	return nil
}

// SetLoss loses a share of all messages at random: 0 is none and 1 is all.
func (c *Cluster) SetLoss(share float64) error {
	if share >= 0 && share <= 1 {
		c.changeFaults(func(f *Faults) { f.Loss = share })
		return nil
	}
	return fmt.Errorf("the share of messages to lose must be from 0 to 1, not %v", share)
}

// HealAll heals every link and ends the loss of messages.
func (c *Cluster) HealAll() { c.changeFaults(func(f *Faults) { *f = Faults{} }) }
