package explore

import (
	"slices"

	"paxosd/paxos"
)

// The acceptors are interchangeable, so worlds that differ only in the acceptors' names are explored only once. A
// renaming maps each actor's number to another.
var renamings = [...][actors]int{
	{0, 2, 1, 3, 4}, {1, 0, 2, 3, 4}, {1, 2, 0, 3, 4}, {2, 0, 1, 3, 4}, {2, 1, 0, 3, 4},
}

// symmetries gives the renamings that do not move any acceptor that may fall in doubt. Those acceptors are not
// interchangeable: the ballot of a recall names its acceptor, and names decide the order of the ballots in a round.
func symmetries(bound Bound) (valid []int) {
	n := bound.doubters()
	for r, renaming := range renamings {
		if slices.Equal(renaming[:n], []int{0, 1, 2}[:n]) {
			valid = append(valid, r)
		}
	}
	return valid
}

// canonical gives the same world for w and for each renaming of it.
func (c *catalogue) canonical(w world) world {
	least := w
	for _, r := range c.symmetries {
		if renamed := c.renamedWorld(w, r); slices.Compare(renamed[:], least[:]) < 0 {
			least = renamed
		}
	}
	return least
}

func (c *catalogue) renamedWorld(w world, r int) (renamed world) {
	for i, id := range w {
		renamed[renamings[r][i]] = c.renamed(id, r)
	}
	return renamed
}

// renamed gives the state that the same inputs lead to under other names.
func (c *catalogue) renamed(id local, r int) local {
	s := c.states[id]
	if s.parent == none {
		return local(renamings[r][s.actor])
	}
	if s.renamed[r] == none {
		m := c.inputs[s.input]
		m.From, m.To = rename(m.From, r), rename(m.To, r)
		s.renamed[r] = c.after(c.renamed(s.parent, r), c.input(m))
	}
	return s.renamed[r]
}

func rename(id paxos.ID, r int) paxos.ID {
	if i := slices.Index(ids[:], id); i >= 0 {
		return ids[renamings[r][i]]
	}
	return id
}
