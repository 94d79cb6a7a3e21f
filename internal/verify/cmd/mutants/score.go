package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"

	"paxosd/internal/verify/mutants/generated"
)

// score prints a line for each generated mutant, and then the score of each package.
func score(root string, args []string) error {
	o := generated.Options{Root: root, Packages: generated.Core}
	flags := flag.NewFlagSet("score", flag.ContinueOnError)
	flags.IntVar(&o.Seeds, "seeds", 300, "seeds of the simulator; 0 leaves out its scenarios too")
	flags.IntVar(&o.Group, "group", 8, "mutants that share the costlier tests; 1 is exact, and takes hours")
	sample := flags.Int("sample", 100, "try only this `percent` of the mutants, the same ones each time")
	files := flags.String("files", "", "try only the mutants in files that match this `regexp`")
	again := flags.String("again", "", "try only the survivors in this `file` of earlier output")
	resume := flags.String("resume", "", "keep the verdicts in this `file` of a run that was cut short")
	if flags.Parse(args) != nil || o.Group < 1 || o.Seeds < 0 || *sample < 1 || *sample > 100 {
		return errors.New(usage)
	}
	if flags.NArg() > 0 {
		o.Packages = flags.Args()
	}
	inFiles, err := regexp.Compile(*files)
	if err != nil {
		return fmt.Errorf("-files: %w", err)
	}
	earlier, err := readResults(*again)
	if err != nil {
		return err
	}
	results, err := readResults(*resume)
	if err != nil {
		return err
	}
	o.Only = func(m generated.Mutant) bool {
		return inFiles.MatchString(m.At.Filename) && m.InSample(*sample) && !results.Has(m) && (*again == "" || earlier.Survived(m))
	}
	err = generated.Score(o, func(v generated.Verdict) {
		results.Add(v)
		fmt.Println(v)
	})
	fmt.Print(results.Summary())
	return err
}

func readResults(file string) (generated.Results, error) {
	if file == "" {
		return nil, nil
	}
	output, err := os.ReadFile(file)
	return generated.ParseResults(string(output)), err
}
