package life

import (
	"slices"
	"strings"
	"testing"

	"paxosd/internal/engine/cluster"
)

// settle takes every edge that the facts call for, and gives their actions.
func settle(t *testing.T, l *Life) (actions []Action) {
	t.Helper()
	for {
		edge, err := l.Step()
		if err != nil {
			t.Fatal(err)
		}
		if edge == (Edge{}) {
			return actions
		}
		actions = append(actions, edge.Action)
	}
}

// member gives the life of a member that votes.
func member(t *testing.T) *Life {
	l := New()
	l.Facts = Facts{Entered: true, Seated: true, PeersHeard: true, LogChecked: true}
	settle(t, &l)
	return &l
}

func rights(l *Life) (r Right) {
	for one := Vote; one <= Speak; one <<= 1 {
		if l.May(one) {
			r |= one
		}
	}
	return r
}

func TestRightsStandingAndObstacleFollowFromTheState(t *testing.T) {
	accuse := func(of State) func(*Life) { return func(l *Life) { l.NoteEvidence(of, "why") } }
	for name, c := range map[string]struct {
		event            func(*Life)
		state            State
		actions          []Action
		rights           Right
		standing, stored cluster.Standing
		obstacle         string
	}{
		"nothing":      {func(*Life) {}, Sound, nil, all, "", "", ""},
		"stalled":      {func(l *Life) { l.Stalled = true }, Sound, nil, all &^ Vote, "stalled", "", ""},
		"disputed":     {func(l *Life) { l.Disputed = true }, Sound, nil, all &^ (Propose | Share), "", "", "in dispute"},
		"removed":      {func(l *Life) { l.Retired = true }, Removed, []Action{Leave}, Learn | Share | Speak, "", "", "this node was removed"},
		"in doubt":     {accuse(InDoubt), InDoubt, []Action{Doubt}, follow, "in_doubt", "in_doubt", "in doubt: why"},
		"duplicate":    {accuse(Duplicate), Duplicate, []Action{Halt}, 0, "duplicate", "in_doubt", "duplicate: why"},
		"contradicted": {accuse(Contradicted), Contradicted, []Action{Halt}, Speak, "contradicted", "contradicted", "contradicted: why"},
		"superseded":   {accuse(Superseded), Superseded, []Action{Halt}, Speak, "superseded", "superseded", "superseded: why"},
		"in doubt, stalled and unheard": {func(l *Life) { l.NoteStoredEvidence(cluster.InDoubt, "why"); l.Stalled, l.PeersHeard = true, false },
			InDoubt, []Action{Doubt}, follow &^ CatchUp, "in_doubt", "in_doubt", "in doubt: why"},
	} {
		l := member(t)
		c.event(l)
		actions := settle(t, l)
		stored, reason := l.Stored()
		if !l.Is(c.state) || !slices.Equal(actions, c.actions) || rights(l) != c.rights || l.Standing() != c.standing ||
			stored != c.stored || (reason == "why") != (stored != "") || !strings.HasPrefix(l.Obstacle(), c.obstacle) || (l.Obstacle() == "") != (c.obstacle == "") {
			t.Errorf("%s: it did %v, and is %+v with the rights %b: %s", name, actions, l, rights(l), l.Obstacle())
		}
	}
}

func TestANodeThatStartsMayNotVoteAndShowsWhy(t *testing.T) {
	l := New()
	l.Entered = true
	l.NoteStoredEvidence(cluster.Good, "")
	settle(t, &l)
	if !l.Is(Joining) || !l.Is(Checking) || rights(&l) != follow&^CatchUp || l.Standing() != cluster.Starting || l.Obstacle() != "" {
		t.Errorf("it is %+v, with the rights %b", l, rights(&l))
	}
}

func TestTheOnlyWayOutOfADoubtIsARecallAndAnotherStart(t *testing.T) {
	l := member(t)
	l.NoteEvidence(InDoubt, "why")
	settle(t, l)
	early := *l
	early.Mended = true
	if _, err := early.Step(); err == nil || !strings.Contains(err.Error(), "in doubt cannot become checking") {
		t.Errorf("with no recall, it gave %v", err)
	}
	l.CanRecall = true
	settle(t, l)
	if !l.Is(Recalling) || l.May(Vote) || !strings.HasPrefix(l.Obstacle(), "in doubt: why") {
		t.Errorf("it is %+v", l)
	}
	l.Mended = true
	if actions := settle(t, l); !slices.Equal(actions, []Action{Reopen}) || !l.Is(Checking) {
		t.Errorf("it did %v, and is %+v", actions, l)
	}
}

func TestTheFirstEvidenceThatIsGraverThanADoubtStands(t *testing.T) {
	l := member(t)
	for _, c := range []struct {
		of           State
		reason, want string
	}{{InDoubt, "a", "a"}, {InDoubt, "b", "a"}, {Contradicted, "c", "c"}, {Superseded, "d", "c"}, {InDoubt, "e", "c"}} {
		l.NoteEvidence(c.of, c.reason)
		settle(t, l)
		l.CanRecall = true
		settle(t, l)
		if _, got := l.Stored(); got != c.want || l.Is(Contradicted) != (c.want == "c") {
			t.Errorf("after %v, the reason is %q", c.of, got)
		}
	}
}

func TestNoEdgeLeadsBackToAVoteButFromChecking(t *testing.T) {
	for _, e := range Edges {
		if e.To == Sound && e.From != Checking || e.To == Checking && e.Action != Reopen || e.From == Removed {
			t.Errorf("the table has %v", e)
		}
	}
}
