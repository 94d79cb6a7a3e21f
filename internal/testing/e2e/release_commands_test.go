package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// runRelease runs a command of a release against n, and checks its status and what it prints.
func runRelease(t *testing.T, build proctest.Build, n *proctest.Node, status int, pattern string, args ...string) {
	t.Helper()
	cmd := build.Command(t, args...)
	cmd.Env = append(cmd.Env, "PAXOSD_ENDPOINTS="+n.URL, "PAXOSD_TIMEOUT="+proctest.Patience.String())
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	words := strings.Join(strings.Fields(string(output)), " ")
	if cmd.ProcessState.ExitCode() != status || !regexp.MustCompile(pattern).MatchString(words) {
		t.Errorf("the release's paxosd %q ends with %v and %q; want status %d and %q", args, err, words, status, pattern)
	}
}

// A nightly job on another host may be upgraded long after the cluster.
func TestEveryCommandOfTheLastReleaseWorksAgainstTheNewestFormat(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Of(proctest.Released).Start(), newHistory(t)
	h.add(c[0], 3, 0)
	finishUpgrade(t, c)
	h.add(c[0], 3, 0)
	file, lines := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "lines")
	check(t, os.WriteFile(lines, []byte("12\n13\n"), 0o600))
	c[0].Must(takeLock("held", `{"owner":"ada"}`))

	for _, step := range []struct {
		command string
		status  int
		pattern string
	}{
		{"status", 0, `n1, ready.*Format: 3 .*n3 ` + c[2].Listen},
		{"status --json", 0, `"format":3`},
		{"health", 0, `ready`},
		{"append --list a 10 11", 0, `appended 2 values at indexes 0 to 1`},
		{"append --list a --file " + lines, 0, `appended 2 values at indexes 2 to 3`},
		{"append --list a --expect-length 0 99", 1, `nothing was appended`},
		{"append --list a --if-lock held=1 --if-length b=0 14", 0, `at index 4`},
		{"list --list a", 0, `^0 10 1 11 2 12 3 13 4 14$`},
		{"list --list a --local --from 4", 0, `^4 14$`},
		{"list --list a --since 1h --limit 1", 0, `^0 10$`},
		{"tail --list a --from 3 --limit 2", 0, `^3 13 4 14$`},
		{"txn append b 20 read b", 0, `0 20`},
		{"lists", 0, `a 0 5 5 b 0 1 1 default 0 6 6$`},
		{"lock job -- echo ran", 0, `^ran$`},
		{"lock held --wait 100ms -- echo ran", 75, `ada`},
		{"locks", 0, `held ada 1$`},
		{"trim --list a --before 2", 0, `2`},
		{"list --list a --from 0", 1, `trimmed`},
		{"retention set --list a --max-entries 100 --max-age 24h", 0, `the newest 100 entries, for 24h`},
		{"retention show --list a", 0, `the newest 100 entries, for 24h`},
		{"retention clear --list a", 0, `all entries`},
		{"delete --list b", 0, `'b'`},
		{"lists", 0, `a 2 5 3 default 0 6 6$`},
		{"member add n4 " + proctest.Address(t) + " --weight 0", 0, `n4`},
		{"member list", 0, `n1 .* n2 .* n3 .* n4 `},
		{"member remove n4", 0, `n4|n3`},
		{"backup " + file, 0, `saved and verified`},
		{"restore " + file + " --data " + t.TempDir(), 1, releases["last"].refusal},
	} {
		runRelease(t, proctest.Released, c[0], step.status, step.pattern, strings.Fields(step.command)...)
	}
	if members := c[0].Status().Members; len(members) != len(c) {
		t.Errorf("the members are %v", members)
	}
	h.verify(restore(t, file, proctest.New(t, 1)))
}

// Its backup and its restore take the same streams, and it would serve a newer state as its own.
func TestTheFirstReleaseBacksUpUntilTheFormatRisesAndThenSaysWhyNot(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 2), newHistory(t)
	c[1].Build = proctest.FirstReleased
	h.add(c.Start()[0], 3, 0)
	file := filepath.Join(t.TempDir(), "backup")
	runRelease(t, proctest.FirstReleased, c[0], 0, "saved and verified", "backup", file)
	saved := contentOf(t, file)

	finishUpgrade(t, c)
	runRelease(t, proctest.FirstReleased, c[0], 1, releases["first"].refusal, "backup", file)
	if !bytes.Equal(contentOf(t, file), saved) {
		t.Error("the refusal has replaced the old file")
	}
	runRelease(t, proctest.FirstReleased, c[0], 1, releases["first"].refusal, "restore", backUp(t, c[0]), "--data", t.TempDir())
	h.verify(restore(t, file, proctest.New(t, 1)))
}
