package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

type options struct {
	cases        []benchCase
	systems      []string
	builds       []build
	env, peerEnv []string
	dir, write   string
	command      string // repeats this run, less the flags that name local paths
}

// A build is one paxosd to measure. An empty path stands for this source tree.
type build struct {
	label, path string
	env         []string
}

// suffix distinguishes a build's rows from those of other builds. A peer has no build.
func (b *build) suffix() string {
	if b == nil || b.label == "" {
		return ""
	}
	return " (" + b.label + ")"
}

func parseOptions(args []string, help io.Writer) (options, error) {
	var o options
	var caseNames []string
	for _, c := range cases {
		caseNames = append(caseNames, c.name)
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	chosenCases := flags.String("cases", strings.Join(caseNames, ","), "the `NAMES` of the cases to run")
	chosenSystems := flags.String("systems", strings.Join(systemNames, ","), "the `NAMES` of the systems to run; paxosd and peers name groups")
	rounds := flags.Int("rounds", 0, "measure each system `N` times (default: as the case says)")
	duration := flags.Duration("duration", 0, "how long each round is measured (default: as the case says)")
	warmUp := flags.Duration("warm-up", 0, "how long the load runs before that (default: as the case says)")
	flags.Func("paxosd", "measure the binary `[LABEL=]PATH[,NAME=VALUE...]` in that environment; repeat to compare (an empty PATH builds this tree)", o.addBuild)
	flags.Func("env", "set `NAME=VALUE` for paxosd, with {node} standing for the node's name; may be repeated", addVariable(&o.env))
	flags.Func("peer-env", "the same `NAME=VALUE` for the other servers", addVariable(&o.peerEnv))
	flags.StringVar(&o.dir, "dir", os.TempDir(), "keep the data under `DIR`, on the disk to be measured")
	flags.StringVar(&o.write, "write", "", "put the figures between the markers in `PAGE.md`, every round in PAGE.csv, and a plot in PAGE.svg")
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(help)
		flags.Usage()
	}
	switch {
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	case *rounds < 0, *duration < 0, *warmUp < 0:
		return o, errors.New("-rounds, -duration and -warm-up must not be negative")
	}
	if len(o.builds) == 0 {
		o.builds = []build{{}}
	}
	for name := range strings.SplitSeq(*chosenSystems, ",") {
		if group, ok := systemGroups[name]; ok {
			o.systems = append(o.systems, group...)
		} else if slices.Contains(systemNames, name) {
			o.systems = append(o.systems, name)
		} else {
			return o, fmt.Errorf("-systems: %q is none of paxosd, peers, %s", name, strings.Join(systemNames, ", "))
		}
	}
	var chosen []string
	for name := range strings.SplitSeq(*chosenCases, ",") {
		c, ok := findCase(name)
		if !ok {
			return o, fmt.Errorf("-cases: %q is none of %s", name, strings.Join(caseNames, ", "))
		}
		chosen = append(chosen, c.name, c.base)
	}
	for _, name := range caseNames {
		if c, _ := findCase(name); slices.Contains(chosen, name) && len(o.entrants(c)) > 0 {
			c.rounds, c.duration, c.warmUp = cmp.Or(*rounds, c.rounds), cmp.Or(*duration, c.duration), cmp.Or(*warmUp, c.warmUp)
			o.cases = append(o.cases, c)
		}
	}
	if len(o.cases) == 0 {
		return o, errors.New("none of these -systems takes part in these -cases")
	}
	if o.write != "" {
		if _, _, err := readPage(o.write); err != nil {
			return o, fmt.Errorf("-write: %w", err)
		}
	}
	o.command = "go -C bench run ."
	flags.Visit(func(f *flag.Flag) {
		if !slices.Contains([]string{"paxosd", "env", "peer-env", "dir", "write"}, f.Name) {
			o.command += fmt.Sprintf(" -%s %s", f.Name, f.Value)
		}
	})
	for _, v := range o.env {
		o.command += " -env " + v
	}
	for _, v := range o.peerEnv {
		o.command += " -peer-env " + v
	}
	return o, nil
}

func addVariable(env *[]string) func(string) error {
	return func(text string) error {
		if strings.Index(text, "=") < 1 {
			return fmt.Errorf("%q is not NAME=VALUE", text)
		}
		*env = append(*env, text)
		return nil
	}
}

func (o *options) addBuild(text string) (err error) {
	parts := strings.Split(text, ",")
	var b build
	var labelled bool
	b.label, b.path, labelled = strings.Cut(parts[0], "=")
	if !labelled {
		b.label, b.path = filepath.Base(parts[0]), parts[0]
	}
	if slices.ContainsFunc(o.builds, func(other build) bool { return other.label == b.label }) {
		return fmt.Errorf("two binaries are called %q; give each a LABEL=", b.label)
	}
	if b.path != "" {
		b.path, err = filepath.Abs(b.path)
		if err != nil {
			return err
		}
		if _, err := exec.LookPath(b.path); err != nil {
			return err
		}
	}
	for _, variable := range parts[1:] {
		if err := addVariable(&b.env)(variable); err != nil {
			return err
		}
	}
	o.builds = append(o.builds, b)
	return nil
}

// entrants are the systems that run in a case.
func (o options) entrants(c benchCase) (all []system) {
	for _, name := range c.systems {
		if !slices.Contains(o.systems, name) {
			continue
		}
		if !slices.Contains(modes, name) {
			all = append(all, system{name: name})
			continue
		}
		for i := range o.builds {
			all = append(all, system{name: name, build: &o.builds[i]})
		}
	}
	return all
}
