package logonce

import (
	"strings"
	"testing"
	"time"
)

// reported gives report one letter of events each second, and shows a dot for each that it turns down.
func reported(events string, report func(event string, now time.Duration) bool) string {
	shown := strings.Split(events, "")
	for i, event := range shown {
		if !report(event, time.Duration(i)*time.Second) {
			shown[i] = "."
		}
	}
	return strings.Join(shown, "")
}

func TestAStateReportsEachChangeOnce(t *testing.T) {
	var s State[string]
	if s.Changed("") {
		t.Error("the zero value is reported at the start")
	}
	got := reported("aabbaccc", func(value string, _ time.Duration) bool { return s.Changed(value) })
	if want := "a.b.ac.."; got != want || s.Last() != "c" {
		t.Errorf("got %s and then %q, want %s", got, s.Last(), want)
	}
}

func TestAStateReportsOnlyAChangeThatLasts(t *testing.T) {
	var s State[string]
	got := reported("aaaabbaaabbcbbbc", func(value string, now time.Duration) bool { return s.Settled(value, now, 2*time.Second) })
	if want := "..a...........b."; got != want || s.Last() != "b" {
		t.Errorf("got %s and then %q, want %s", got, s.Last(), want)
	}
}

func TestACauseIsReportedAgainOnlyOnceItIsForgotten(t *testing.T) {
	const events = "abaacaaabc"
	for want, c := range map[string]Causes{
		"ab..c.....": {},
		"ab........": {Max: 2},
		"ab.ac.a.bc": {ForgetAfter: 3 * time.Second},
		"ab..c...bc": {ForgetAfter: 3 * time.Second, Sliding: true},
		"a..a..a..c": {ForgetAfter: 3 * time.Second, Max: 1},
	} {
		if got := reported(events, c.First); got != want {
			t.Errorf("%+v: got %s, want %s", c, got, want)
		}
		if !c.Forget() || c.Forget() || !c.First("a", 10*time.Second) {
			t.Errorf("%+v does not forget when it is told to", c)
		}
	}
}
