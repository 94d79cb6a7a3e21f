package generated

import (
	"fmt"
	"go/token"
	"slices"
	"testing"
)

func mutantAt(file string, line int, change string) Mutant {
	return Mutant{At: token.Position{Filename: file, Line: line, Column: 2}, Function: "F", Change: change}
}

func TestTheOutputOfARunThatWasCutShortIsReadBack(t *testing.T) {
	killed, survivor := mutantAt("a/a.go", 1, "drop x++"), mutantAt("a/a.go", 2, "drop y++")
	want := Results{{Mutant: killed, Killer: "TestX"}, {Mutant: survivor, Reached: 3}, {Mutant: mutantAt("b/c/d.go", 1, "negate ok")}}
	output := fmt.Sprintf("%v\n%v\n%s%v\nkilled\ta/a.go:3:2\tF\tdrop z++\tTes", want[0], want[1], want.Summary(), want[2])
	got := ParseResults(output)
	if !slices.Equal(got, want) {
		t.Fatalf("read %v, want %v", got, want)
	}
	moved := mutantAt("a/a.go", 9, "drop y++")
	if !got.Has(killed) || got.Has(moved) || got.Survived(killed) || !got.Survived(moved) {
		t.Error("a verdict is of one line, and a survivor is found on any")
	}
	if s := got.Summary(); s != "a                     1 of    2 killed, 50%\nb/c                   0 of    1 killed, 0%\n" {
		t.Errorf("the summary is\n%s", s)
	}
}

func TestASampleHasItsShareOfTheMutantsWhateverTheirLines(t *testing.T) {
	count := 0
	for i := range 1000 {
		m, moved := mutantAt("a/a.go", 1, fmt.Sprint("drop ", i)), mutantAt("a/a.go", 2, fmt.Sprint("drop ", i))
		if m.InSample(20) != moved.InSample(20) || !m.InSample(100) {
			t.Fatalf("%v comes and goes", m)
		}
		if m.InSample(20) {
			count++
		}
	}
	if count < 160 || count > 240 {
		t.Errorf("a fifth of 1000 is %d", count)
	}
}
