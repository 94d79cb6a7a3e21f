package main

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"paxosd/internal/mutants/generated"
)

// score prints a line for each generated mutant, and then the score of each package.
func score(root string, args []string) error {
	o := generated.Options{Root: root, Packages: generated.Core, Only: func(generated.Mutant) bool { return true }}
	flags := flag.NewFlagSet("score", flag.ContinueOnError)
	flags.IntVar(&o.Seeds, "seeds", 300, "seeds of the simulator; 0 leaves out its scenarios too")
	flags.IntVar(&o.Group, "group", 8, "mutants that share the costlier tests; 1 is exact, and takes hours")
	again := flags.String("again", "", "try only the survivors in this `file` of earlier output")
	if flags.Parse(args) != nil || o.Group < 1 {
		return errors.New(usage)
	}
	if flags.NArg() > 0 {
		o.Packages = flags.Args()
	}
	if *again != "" {
		earlier, err := os.ReadFile(*again)
		if err != nil {
			return err
		}
		o.Only = func(m generated.Mutant) bool { return strings.Contains(string(earlier), "SURVIVED\t"+m.String()+"\t") }
	}

	tried, killed := map[string]int{}, map[string]int{}
	err := generated.Score(o, func(v generated.Verdict) {
		pkg := path.Dir(v.At.Filename)
		if tried[pkg]++; v.Killer == "" {
			fmt.Printf("SURVIVED\t%s\treached by %d tests\n", v.Mutant, v.Reached)
			return
		}
		killed[pkg]++
		fmt.Printf("killed\t%s\t%s\n", v.Mutant, v.Killer)
	})
	for _, pkg := range slices.Sorted(maps.Keys(tried)) {
		fmt.Printf("%-18s %4d of %4d killed, %d%%\n", pkg, killed[pkg], tried[pkg], 100*killed[pkg]/tried[pkg])
	}
	return err
}
