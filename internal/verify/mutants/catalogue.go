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
	explorer  = Test{"./internal/verify/explore", "TestEveryInterleaving"}
	explorer3 = Test{"./internal/verify/explore", "TestThreeBallots"}
	simulator = Test{"./internal/verify/sim", "TestQuickSeeds"}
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
		"first-vote-wins", "the proposer adopts the first vote that is reported, and not the highest",
		[]Edit{{"proposer/proposer.go", "t.reported[vote.Slot].Ballot.Less(vote.Ballot)", "t.reported[vote.Slot].Ballot == (paxos.Ballot{})"}},
		[]Test{explorer3},
	},
	{
		"vote-is-no-promise", "the acceptor votes for a ballot without promising it",
		[]Edit{{"acceptor/acceptor.go", "could overwrite it.\n\ta.promise(m.Ballot)\n", "could overwrite it.\n"}},
		[]Test{explorer3},
	},
	{
		"small-quorum", "a quorum is one member too small",
		[]Edit{{"paxos/members.go", "return 2*have > total", "return have > 0 && 2*(have+1) > total"}},
		[]Test{explorer, simulator},
	},
	{
		"local-reads", "a linearizable read asks nobody",
		[]Edit{{"internal/engine/handler/clients.go", "\tcase r.Op != Write:\n",
			"\tcase r.Op == Read:\n\t\th.clients.answer(r, nil, nil)\n\tcase r.Op != Write:\n"}},
		[]Test{simulator},
	},
	{
		"no-dedup", "a batch that is chosen twice, or a request that is sent twice, is applied twice",
		[]Edit{
			{"internal/engine/replica/replica.go", " && !r.Spent(batch.ID) {", " {"},
			{"internal/engine/replica/replica.go", `if c.Key == "" {`, "if true {"},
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
		[]Edit{{"internal/engine/handler/acceptor.go", "h.replies = append(h.replies, reply{m.Address, m.From, answer})", "h.send(reply{m.Address, m.From, answer})"}},
		[]Test{simulator},
	},
	{
		"reuse-ballot", "a proposer uses a ballot again after a restart",
		[]Edit{{"proposer/proposer.go", "Member: p.self, Boot: p.boot}", "Member: p.self}"}},
		[]Test{explorer, inSim("TestNoBallotIsUsedAgain")},
	},
	{
		"commit-other-ballot", "a Commit marks the vote of another ballot as chosen",
		[]Edit{{"learner/learner.go",
			"if p := l.find(slot, m.Ballot); p != nil {\n\t\t\tl.chosen[slot] = p.value",
			"if p := l.proposals[slot]; len(p) > 0 {\n\t\t\tl.chosen[slot] = p[len(p)-1].value"}},
		[]Test{explorer, simulator},
	},
	{
		"condition-before-log", "a condition is judged on the node's own state, before the write goes to the log",
		[]Edit{
			{"internal/server/service/condition.go", "c.judge(tx); !ok {", "c.judge(tx); !ok && tx.Slot() == 0 {"},
			{"internal/engine/replica/replica.go", "// Spent reports", dryRun + "// Spent reports"},
			{"internal/engine/handler/clients.go", "\tcase r.Op != Write:\n",
				"\tcase r.Op == Write && h.replica.Fails(r.Command) != nil:\n" +
					"\t\th.clients.answer(r, h.replica.Fails(r.Command), nil)\n\tcase r.Op != Write:\n"},
		},
		[]Test{simulator},
	},
	{
		"trim-skips-reader", "a read or watch of a trimmed index is moved ahead in silence",
		[]Edit{{"rsm/list/read.go", "max(from, i.First), from < i.First", "max(from, i.First), false"}},
		[]Test{simulator},
	},
	{
		"feed-misses-txn", "what a transaction appends is not copied to feeds",
		[]Edit{{"rsm/list/list.go", "feeds.copy(tx, name, head.end, 1, field)", ""}},
		[]Test{simulator},
	},
	{
		"feed-reorders", "a feed gets the appends of a transaction in reverse order",
		[]Edit{{"rsm/list/list.go", "feeds.copy(tx, name, head.end, 1, field)", "defer feeds.copy(tx, name, head.end, 1, field)"}},
		[]Test{simulator},
	},
}

// dryRun is source that tries a command outside the log, in slot 0, and gives its result
// if that tells of a false condition. A repeat under a known key is left to the log.
const dryRun = `func (r *Replica) Fails(c Command) []byte {
	if known, _ := r.store.Get(keyPrefix + c.Key); c.Kind != Invoke || known != nil {
		return nil
	}
	t := tx{overlay: newOverlay(r.store, userPrefix), time: time.UnixMilli(int64(r.Millis)), format: r.Format}
	if result, _ := t.run(r.machine, c.Data); len(result) > 0 && result[0] == 'C' {
		return result
	}
	return nil
}

`
