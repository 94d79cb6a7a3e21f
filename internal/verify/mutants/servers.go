package mutants

import "slices"

const (
	appends = "internal/server/httpapi/route_append.go"
	reads   = "internal/server/httpapi/route_read.go"
)

// missesAPeer is source for the servers that go by what they know of their peers.
const missesAPeer = `
func (c *call) missesAPeer() bool {
	for _, peer := range c.api.node.Status().Peers {
		if !peer.Reachable {
			return true
		}
	}
	return false
}
`

// healings is source that counts how often a node's peers have all come back.
const healings = `
var healings struct {
	sync.Mutex
	broken   bool
	count    int
	atAppend map[string]int
}

func (c *call) healedSinceAppend(appending bool) bool {
	broken := c.missesAPeer()
	healings.Lock()
	defer healings.Unlock()
	if healings.broken && !broken {
		healings.count++
	}
	healings.broken = broken
	if healings.atAppend == nil {
		healings.atAppend = map[string]int{}
	}
	if appending {
		healings.atAppend[c.name] = healings.count
	}
	return healings.atAppend[c.name] < healings.count
}
`

const (
	appendHandler = "func (c *call) append() error {\n"
	listHandler   = "func (c *call) list() error {\n"
	refuse        = " {\n\t\treturn notReady.errorf(\"try again\")\n\t}\n"
)

// Servers never give a wrong answer, but withhold right ones. Their histories are
// legal, so they try the Jepsen suite's other checks. No Go test is meant to catch them.
var Servers = []Mutant{
	{
		Name: "unreadable-after-healing", Bug: "once a node's peers are back, it refuses to read its older lists",
		Edits: []Edit{
			{appends, "import (\n", "import (\n\t\"sync\"\n"},
			{appends, appendHandler, missesAPeer + healings + appendHandler + "\tc.healedSinceAppend(true)\n"},
			{reads, listHandler, listHandler + "\tif c.healedSinceAppend(false)" + refuse},
		},
	},
	{
		Name: "refuse-writing-txns", Bug: "a transaction that appends is refused",
		Edits: []Edit{{"internal/server/httpapi/route_txn.go", "\t\tif op.count == 0 {\n", "\t\tif op.count > 0" + refuse + "\t\tif op.count == 0 {\n"}},
	},
	{
		Name: "serve-only-when-calm", Bug: "a node refuses appends and reads while any peer is unreachable",
		Edits: []Edit{
			{appends, appendHandler, missesAPeer + appendHandler + "\tif c.missesAPeer()" + refuse},
			{reads, listHandler, listHandler + "\tif c.missesAPeer()" + refuse},
		},
	},
}

// ForJepsen gives the mutants that the Jepsen suite takes as --bug.
func ForJepsen() []Mutant {
	noSync := slices.DeleteFunc(slices.Clone(Guards), func(m Mutant) bool { return m.Name != "no-sync" })
	return slices.Concat(Bugs, noSync, Servers)
}
