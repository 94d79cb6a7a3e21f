package mutants

const (
	recallFile    = "internal/engine/recall/recall.go"
	answerFile    = "internal/engine/recall/acceptor.go"
	witnessesFile = "internal/engine/handler/witnesses.go"
	openFile      = "internal/engine/handler/open.go"
)

var exploredRecall = Test{"./internal/verify/explore", "TestARecallIsSafe"}

// recoveryGuards each take away a rule of the way back for a node that may have forgotten.
var recoveryGuards = []Mutant{
	{
		"recall-no-votes", "a node in doubt does not take up the votes of the others",
		[]Edit{{answerFile, "range o.Votes {", "range o.Votes[:0] {"}},
		[]Test{inSim("TestAllNodesInDoubt"), exploredRecall},
	},
	{
		"doubt-counts-as-sound", "a recall is done with a quorum of voters that are in doubt themselves",
		[]Edit{{recallFile, "return r.vouches(id, first) })", "return r.heard(id, first) })"}},
		[]Test{exploredRecall},
	},
	{
		"recall-old-members", "a recall does not ask the members that a vote brings in",
		[]Edit{{recallFile, "range v.changes {", "range v.changes[:0] {"}},
		[]Test{inSim("TestRecallAsksTheMembers")},
	},
	{
		"recall-one-era", "a recall asks only the membership in force",
		[]Edit{{recallFile, "range schedule.Since(first) {", "range schedule.Since(first)[:1] {"}},
		[]Test{inHandler("TestANodeInDoubtRecallsOnlyWhen")},
	},
	{
		"quorum-one-era", "only the membership in force must have a quorum without a node",
		[]Edit{{"internal/engine/handler/parts.go", "slices.ContainsFunc(v.eras(),", "slices.ContainsFunc(v.eras()[:1],"}},
		[]Test{inHandler("TestANodeInDoubtRecallsOnlyWhen")},
	},
	{
		"witnesses-one-era", "a node that starts waits only for the membership in force",
		[]Edit{{witnessesFile, "range v.eras() {", "range v.eras()[:1] {"}},
		[]Test{inHandler("TestANodeThatStartsVotesOnce")},
	},
	{
		"lost-promise-counts", "a promise counts although its sender has recalled since",
		[]Edit{{"proposer/proposer.go", " && t.current(id)\n", "\n"}},
		[]Test{inSim("TestPromiseThatItsGiverHasForgotten"), exploredRecall},
	},
	{
		"taken-up-vote-counts", "a vote that was taken up helps to choose a value",
		[]Edit{{"internal/engine/handler/proposerlearner.go", "recall.Cast(m.From, body)", "body.Votes"}},
		[]Test{inHandler("TestAVoteThatWasTakenUp")},
	},
	{
		"recall-needs-the-sound", "nodes in doubt cannot recall from each other",
		[]Edit{{"internal/engine/handler/acceptor.go", "ok && h.peersHeard {", "ok && h.voting() {"}},
		[]Test{inSim("TestNodesThatAreMovedAMomentApart")},
	},
	{
		"answer-unchecked", "an acceptor answers a recall before its witnesses have spoken",
		[]Edit{{"internal/engine/handler/acceptor.go", "ok && h.peersHeard {", "ok {"}},
		[]Test{inHandler("TestANodeThatStartsWaitsWhile")},
	},
	{
		"recall-skips-the-halted", "a recall does not wait for a voter that is contradicted",
		[]Edit{{"internal/engine/handler/doubt.go", "\tif clock.Reached(d.askAt) {", `	for _, p := range v.peers.All() {
		if p.Standing.Halted() {
			d.attempt.OnAnswer(p.ID, recall.Answer{Promise: paxos.Promise{Ballot: d.name.Ballot}})
		}
	}
	if clock.Reached(d.askAt) {`}},
		[]Test{inHandler("TestARecallTakesUpTheVotesOfAContradicted")},
	},
	{
		"trust-keeps-doubt", "trust leaves a node in doubt",
		[]Edit{{openFile, "return lifted, log.Replace(saved)", "return lifted, nil"}},
		[]Test{inSim("TestTrustLetsAMovedNode")},
	},
	{
		"removed-seats-itself", "a node that was removed in doubt asks for a seat",
		[]Edit{
			{openFile, "return slices.Contains(stored.Retired, id) &&", "return false &&"},
			{"internal/engine/handler/lifecycle.go", " || h.life.Seated && !seated", ""},
			{"internal/engine/life/life.go", "{Member, Removed, Leave},", "{Member, Joining, Nothing},"},
			{"internal/engine/handler/admission.go", "case slices.Contains(v.Retired, v.self), ", "case "},
		},
		[]Test{inSim("TestNodeThatIsRemovedInDoubt.*/in_doubt")},
	},
	{
		"healed-seats-itself", "a node that was removed while it healed asks for a seat",
		[]Edit{{"internal/engine/handler/admission.go", ", !exists && a.healedMember(v):", ":"}},
		[]Test{inSim("TestNodeThatIsRemovedInDoubt.*/healing")},
	},
	{
		"early-copy", "a log from before its cluster cannot tell a copy of itself",
		[]Edit{{"internal/engine/journal/journal.go", ` || c.Cluster == "" && j.Format() != 1`, ""}},
		[]Test{inSim("TestCopyFromBeforeANodeEntered")},
	},
	{
		"both-clones", "a node listens to two copies of a peer",
		[]Edit{{witnessesFile, "if v.Format < 3 ||", "if true ||"}},
		[]Test{inSim("TestOfTwoClones")},
	},
	{
		"clone-stays-sound", "of two copies that have both voted, the one that stays does not recall",
		[]Edit{{witnessesFile, "if twin.Rank == cluster.Voted {", "if false {"}},
		[]Test{inSim("TestCloneThatStaysRecalls")},
	},
	{
		"share-disputed", "a state that differs from a peer's is given to others",
		[]Edit{{"internal/engine/handler/agreement.go", "a.disputedAt, news = v.first(), true", "_ = a"}},
		[]Test{inSim("TestDisputedStateGoesNowhere")},
	},
	{
		"recalls-duel", "two nodes in doubt keep outbidding everyone, with recalls that cannot end",
		[]Edit{{"internal/engine/handler/doubt.go", " && d.couldEnd(v) {", " {"}},
		[]Test{inHandler("TestARecallThatCouldNotEnd")},
	},
	{
		"dead-clock", "the wrong clock of a peer that is down goes on counting",
		[]Edit{{"internal/engine/cluster/clock.go", "p.clock = wallClock{}", "_ = p"}},
		[]Test{inSim("TestWrongClockOfADeadPeer")},
	},
}
