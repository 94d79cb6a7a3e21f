// Package mutants plants bugs in paxosd at build time, to show that its tests
// catch them. The source on disk is never touched: the go command is given an
// overlay.
package mutants

// A Mutant is one planted bug.
type Mutant struct {
	Name  string
	Bug   string
	Edits []Edit
	// Tests must each catch it.
	Tests []Test
}

// An Edit replaces Old, which must be in File exactly once, with New.
type Edit struct{ File, Old, New string }

// A Test is a package and a pattern for go test -run.
type Test struct{ Package, Run string }

var (
	explorer  = Test{"./internal/explore", "TestEveryInterleaving"}
	simulator = Test{"./internal/sim", "TestQuickSeeds"}
)

// Bugs are mistakes in the protocol, of the kinds that real systems have shipped.
var Bugs = []Mutant{
	{
		"promise-any-ballot", "the acceptor promises any ballot, also a lower one",
		[]Edit{{"acceptor/acceptor.go",
			"(m paxos.Prepare) paxos.Body {\n\tif m.Ballot.Less(a.promised) {",
			"(m paxos.Prepare) paxos.Body {\n\tif false {"}},
		[]Test{explorer, simulator},
	},
	{
		"accept-below-promise", "the acceptor votes for a ballot below its promise",
		[]Edit{{"acceptor/acceptor.go",
			"(m paxos.Accept) paxos.Body {\n\tif m.Ballot.Less(a.promised) {",
			"(m paxos.Accept) paxos.Body {\n\tif false {"}},
		[]Test{explorer, simulator},
	},
	{
		"forget-promise", "the acceptor forgets its promise when it restarts",
		[]Edit{{"acceptor/acceptor.go", "&Acceptor{promised: saved.Promised}", "&Acceptor{}"}},
		[]Test{explorer, simulator},
	},
	{
		"ignore-votes", "the proposer ignores the votes that promises report",
		[]Edit{
			{"proposer/proposer.go", "range m.Votes {", "range m.Votes[:0] {"},
			{"learner/learner.go", "range votes {", "range votes[:0] {"},
		},
		[]Test{explorer, simulator},
	},
	{
		"small-quorum", "a quorum is one member too small",
		[]Edit{{"paxos/members.go", "return 2*have > total", "return have > 0 && 2*(have+1) > total"}},
		[]Test{explorer, simulator},
	},
	{
		"local-reads", "a linearizable read asks nobody",
		[]Edit{{"internal/handler/clients.go", "\tcase r.Op == Write:\n",
			"\tcase r.Op == Read:\n\t\th.answer(r, nil, nil)\n\tcase r.Op == Write:\n"}},
		[]Test{simulator},
	},
	{
		"no-dedup", "a batch that is chosen twice, or a request that is sent twice, is applied twice",
		[]Edit{
			{"internal/replica/replica.go", " && !r.Spent(e.Value.ID) {", " {"},
			{"internal/replica/replica.go", `if c.Key == "" {`, "if true {"},
		},
		[]Test{simulator},
	},
	{
		"drop-accepts", "the acceptor drops every Accept: safe, but dead",
		[]Edit{{"acceptor/acceptor.go", "if m.Slot <= a.trimmed {", "if true {"}},
		[]Test{explorer, simulator},
	},
	{
		"reply-before-sync", "the acceptor replies before its promise or vote is durable",
		[]Edit{{"internal/handler/acceptor.go", "h.replies = append(h.replies, reply{m.Address, m.From, answer})", "h.send(reply{m.Address, m.From, answer})"}},
		[]Test{simulator},
	},
	{
		"reuse-ballot", "a proposer uses a ballot again after a restart",
		[]Edit{{"proposer/proposer.go", "Member: p.self, Boot: p.boot}", "Member: p.self}"}},
		[]Test{explorer, simulator},
	},
	{
		"commit-other-ballot", "a Commit marks the vote of another ballot as chosen",
		[]Edit{{"learner/learner.go",
			"if p := l.find(slot, m.Ballot); p != nil {\n\t\t\tl.chosen[slot] = p.value",
			"if p := l.proposals[slot]; len(p) > 0 {\n\t\t\tl.chosen[slot] = p[len(p)-1].value"}},
		[]Test{explorer, simulator},
	},
}
