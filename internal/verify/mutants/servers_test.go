package mutants

import (
	"go/parser"
	"go/token"
	"slices"
	"testing"
)

func TestEveryBrokenServerStillFitsTheSource(t *testing.T) {
	for _, m := range Servers {
		if found, _ := Find(m.Name); found.Bug != m.Bug {
			t.Errorf("two mutants are called %s", m.Name)
		}
		sources, err := m.Sources("../../..")
		if err != nil || len(sources) == 0 {
			t.Errorf("%s changes %d files: %v", m.Name, len(sources), err)
		}
		for path, source := range sources {
			if _, err := parser.ParseFile(token.NewFileSet(), path, source, 0); err != nil {
				t.Errorf("%s: %v", m.Name, err)
			}
		}
	}
}

func TestJepsenIsOfferedTheBuildThatNeverSyncs(t *testing.T) {
	if !slices.ContainsFunc(ForJepsen(), func(m Mutant) bool { return m.Name == "no-sync" }) {
		t.Error("no guard is called no-sync")
	}
}
