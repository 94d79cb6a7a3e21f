package mutants

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// A Catch is a test that failed, and the first thing that it said.
type Catch struct{ Test, Message string }

// ErrSurvived means that the tests passed with the bug in.
var ErrSurvived = errors.New("SURVIVED")

// Try runs a test on the mutant. Only a test that fails is a catch: a mutant that
// does not compile, a timeout, and a pattern that matches no test are errors.
func (m Mutant) Try(root string, t Test) (Catch, error) {
	out, err := m.Go(root, []string{"PAXOSD_TEST_ALL=1"}, "test", "-json", "-vet=off", "-count=1", "-failfast", "-timeout=5m", "-run", t.Run, t.Package)
	if len(out) == 0 {
		return Catch{}, err
	}
	return verdict(out)
}

var complaint = regexp.MustCompile(`^\s*(?:\w+\.go:\d+: |(panic: ))(.*\S)`)

func verdict(events []byte) (Catch, error) {
	said := map[string]string{}
	var build strings.Builder
	passed := false
	for line := range bytes.Lines(events) {
		var e struct{ Action, Test, Output string }
		if json.Unmarshal(line, &e) != nil {
			continue
		}
		switch match := complaint.FindStringSubmatch(e.Output); {
		case e.Action == "build-output":
			build.WriteString(e.Output)
		case e.Action == "build-fail":
			return Catch{}, fmt.Errorf("it does not compile:\n%s", &build)
		case strings.HasPrefix(e.Output, "panic: test timed out"):
			return Catch{}, errors.New("the test timed out")
		case e.Test == "":
		case e.Action == "fail":
			return Catch{e.Test, said[e.Test]}, nil
		case e.Action == "pass":
			passed = true
		case match != nil && said[e.Test] == "":
			said[e.Test] = match[1] + match[2]
		}
	}
	if !passed {
		return Catch{}, errors.New("no test ran to its end")
	}
	return Catch{}, ErrSurvived
}
