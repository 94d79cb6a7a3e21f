// Mutants builds and tests paxosd with planted bugs.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"

	"paxosd/internal/verify/mutants"
)

const usage = `usage:
  mutants list                                    name the planted bugs
  mutants check [NAME...]                         show that the tests catch them, or the guards named
  mutants guards [-processes [NAME...]]           the same for each guard taken away
  mutants score [FLAG...] [PACKAGE...]            try every small change, and list those that no test notices
  mutants build [-goos OS] [-goarch ARCH] NAME OUT   build paxosd with one`

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New(usage)
	}
	root, err := mutants.Root()
	if err != nil {
		return err
	}
	switch command, names := args[0], args[1:]; {
	case command == "list":
		for _, m := range mutants.ForJepsen() {
			fmt.Printf("%-25s %s\n", m.Name, m.Bug)
		}
		return nil
	case command == "score":
		return score(root, names)
	case command == "build":
		return build(root, names)
	case command == "guards" && len(names) > 0 && names[0] == "-processes":
		return checkWithProcesses(root, names[1:])
	case command == "guards" && len(names) == 0:
		return check(root, mutants.Guards)
	case command == "check" && len(names) == 0:
		return check(root, mutants.Bugs)
	case command == "check":
		chosen := make([]mutants.Mutant, len(names))
		for i, name := range names {
			chosen[i], err = mutants.Find(name)
			if err != nil {
				return err
			}
			if len(chosen[i].Tests) == 0 {
				return fmt.Errorf("only Jepsen catches %s: in jepsen/, run `lein run test --bug %[1]s`", name)
			}
		}
		return check(root, chosen)
	}
	return errors.New(usage)
}

// checkWithProcesses tries the guards that are named, or else all that have a test with real processes.
func checkWithProcesses(root string, names []string) error {
	all := mutants.WithProcesses()
	if len(names) == 0 {
		return check(root, all)
	}
	chosen := make([]mutants.Mutant, len(names))
	for i, name := range names {
		found := slices.IndexFunc(all, func(m mutants.Mutant) bool { return m.Name == name })
		if found < 0 {
			return fmt.Errorf("no guard called %q has a test with real processes", name)
		}
		chosen[i] = all[found]
	}
	return check(root, chosen)
}

func build(root string, args []string) error {
	flags := flag.NewFlagSet("build", flag.ContinueOnError)
	goos := flags.String("goos", runtime.GOOS, "the operating system to build for")
	goarch := flags.String("goarch", runtime.GOARCH, "the processor to build for")
	if flags.Parse(args) != nil || flags.NArg() != 2 {
		return errors.New(usage)
	}
	m, err := mutants.Find(flags.Arg(0))
	if err != nil {
		return err
	}
	out, err := filepath.Abs(flags.Arg(1))
	if err != nil {
		return err
	}
	_, err = m.Go(root, []string{"CGO_ENABLED=0", "GOOS=" + *goos, "GOARCH=" + *goarch}, "build", "-o", out, "./cmd/paxosd")
	return err
}

// workers is how many mutants are tried at once. It exceeds the cores of a small machine, because
// many tests catch their mutant by waiting seconds for something that does not happen.
const workers = 4

type outcome struct {
	report string
	missed int
}

func check(root string, all []mutants.Mutant) error {
	turns := make(chan int, len(all))
	outcomes := make([]chan outcome, len(all))
	for i := range all {
		turns <- i
		outcomes[i] = make(chan outcome, 1)
	}
	close(turns)
	for range workers {
		go func() {
			for i := range turns {
				outcomes[i] <- try(root, all[i])
			}
		}()
	}
	missed := 0
	for _, next := range outcomes {
		o := <-next
		fmt.Print(o.report)
		missed += o.missed
	}
	if missed > 0 {
		return fmt.Errorf("%d tests did not catch their bug", missed)
	}
	fmt.Printf("all %d were caught\n", len(all))
	return nil
}

func try(root string, m mutants.Mutant) outcome {
	o := outcome{report: fmt.Sprintf("%s: %s\n", m.Name, m.Bug)}
	for _, test := range m.Tests {
		catch, err := m.Try(root, test)
		if err != nil {
			o.missed++
			o.report += fmt.Sprintf("    %s %s: %v\n", path.Base(test.Package), test.Run, err)
		} else {
			o.report += fmt.Sprintf("    caught by %s %s: %.160s\n", path.Base(test.Package), catch.Test, catch.Message)
		}
	}
	return o
}
