package input

import "testing"

func TestAskingForTheEndMakesNoError(t *testing.T) {
	for text, want := range map[string]bool{"": true, " \r\n": true, " 1": false, "\x00": false} {
		s, got := NewScanner([]byte(text)), !want
		if allocations := testing.AllocsPerRun(1, func() { got = s.AtEnd() }); got != want || allocations > 0 {
			t.Errorf("%q: %v, with %v allocations", text, got, allocations)
		}
	}
}
