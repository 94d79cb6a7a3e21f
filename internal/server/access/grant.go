// Package access knows a node's secrets, tokens and certificates, and what each token allows.
package access

import (
	"slices"
	"strings"
)

// Rights is a set of things that a caller may do.
type Rights uint8

// All but Operate can be given in an access file.
const (
	Read    Rights = 1 << iota
	Write          // append and lock
	Trim           // trim, delete and set a retention
	Operate        // change the members, and take backups and profiles

	everything = Read | Write | Trim | Operate
)

var rightNames = map[string]Rights{"read": Read, "write": Write, "trim": Trim}

// String names the rights that a token can have, as in "read or write".
func (r Rights) String() string {
	var names []string
	for name, right := range rightNames {
		if r&right != 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, " or ")
}

// A Grant is what one caller may do. The zero Grant allows nothing.
type Grant struct {
	Rights Rights
	Prefix string // of the names of the lists and locks that it may use
	Known  bool   // the caller sent a secret or a token of this node
}

// Has reports whether g has any of rights.
func (g Grant) Has(rights Rights) bool { return g.Rights&rights != 0 }

// Covers reports whether g may use the list or lock of that name.
func (g Grant) Covers(name string) bool { return strings.HasPrefix(name, g.Prefix) }
