package mutants

import (
	"errors"
	"slices"
	"testing"
)

func TestEveryMutantStillFitsTheSourceAndNamesATest(t *testing.T) {
	for _, m := range slices.Concat(Bugs, Guards) {
		if found, _ := Find(m.Name); found.Bug != m.Bug {
			t.Errorf("two mutants are called %s", m.Name)
		}
		if sources, err := m.Sources("../../.."); err != nil || len(sources) == 0 || len(m.Tests) == 0 {
			t.Errorf("%s changes %d files and names %d tests: %v", m.Name, len(sources), len(m.Tests), err)
		}
	}
}

func TestOnlyAFailingTestIsACatch(t *testing.T) {
	catch, err := verdict([]byte(`{"Action":"output","Test":"TestA","Output":"    a_test.go:7: two values chosen\n"}
{"Action":"fail","Test":"TestA"}`))
	if want := (Catch{"TestA", "two values chosen"}); catch != want || err != nil {
		t.Errorf("a failure gave %v, %v", catch, err)
	}
	if _, err := verdict([]byte(`{"Action":"pass","Test":"TestA"}`)); !errors.Is(err, ErrSurvived) {
		t.Errorf("a pass gave %v", err)
	}
	for name, events := range map[string]string{
		"a compile error": `{"Action":"build-fail"}` + "\n" + `{"Action":"fail"}`,
		"no test":         `{"Action":"pass"}`,
		"a skip":          `{"Action":"skip","Test":"TestA"}`,
		"a timeout":       `{"Action":"output","Test":"TestA","Output":"panic: test timed out after 5m"}` + "\n" + `{"Action":"fail","Test":"TestA"}`,
	} {
		if catch, err := verdict([]byte(events)); err == nil || errors.Is(err, ErrSurvived) {
			t.Errorf("%s gave %v, %v", name, catch, err)
		}
	}
}
