package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"paxosd/internal/verify/stage"
)

const promptHelp = `At this prompt, an empty line takes the next step of the script, or takes again a step that was
undone. "script" prints the run so far as a script, and "quit" or Ctrl-D ends.
`

// A stepSession is a run at the prompt. A mistake is reported, and the run goes on.
type stepSession struct {
	out   io.Writer
	stage *stage.Stage
	ahead []stage.Step // the steps that Enter takes next: the rest of the script, or steps that were undone
}

// promptForSteps takes commands until the input ends. The script, which may be empty, is not played until asked.
func promptForSteps(cmd *cobra.Command, source, script string) error {
	whole, err := stage.Replay(script)
	if err != nil {
		warnf(cmd, "%s: %v; the steps before that line can be taken", source, err)
	}
	readLine, out, restore, err := openPrompt(cmd)
	if err != nil {
		return err
	}
	defer restore()

	s := stepSession{out, stage.New(), whole.Steps()}
	if len(s.ahead) > 0 {
		fmt.Fprintf(out, "The script has %s. Press Enter for each, or type a command, or help.\n", count(len(s.ahead), "step"))
	} else {
		fmt.Fprintln(out, `Try "submit p1 apple", "bid p1" and "deliver 1", or type help.`)
	}
	for number := 1; ; number++ {
		text, err := readLine()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, term.ErrPasteIndicator) {
			return err
		}
		switch strings.ToLower(strings.TrimSpace(text)) {
		case "quit", "exit":
			return nil
		case "help", "?":
			fmt.Fprint(out, stage.Help, "\n", promptHelp)
		case "script":
			for _, step := range s.stage.Steps() {
				fmt.Fprintln(out, step.Command)
			}
		case "":
			s.next(number)
		default:
			for _, line := range stage.Parse(text) {
				s.do(stage.Line{Number: number, Command: line.Command})
			}
		}
	}
}

// openPrompt gives a function that reads a line. At a terminal, it has line editing and a history.
func openPrompt(cmd *cobra.Command) (readLine func() (string, error), out io.Writer, restore func(), err error) {
	in, out := cmd.InOrStdin(), cmd.OutOrStdout()
	if !isTerminal(in) || !isTerminal(out) {
		lines := bufio.NewScanner(in)
		return func() (string, error) {
			if !lines.Scan() {
				return "", cmp.Or(lines.Err(), io.EOF)
			}
			return lines.Text(), nil
		}, out, func() {}, nil
	}
	fd := int(in.(*os.File).Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return nil, nil, nil, err
	}
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, out}, "step> ")
	if width, height, err := term.GetSize(fd); err == nil && width > 0 {
		_ = terminal.SetSize(width, height) // it only redraws a line, and there is none yet
	}
	return terminal.ReadLine, terminal, func() {
		_ = term.Restore(fd, state) // nothing more can be done for the terminal
		fmt.Fprintln(out)
	}, nil
}

func (s *stepSession) next(number int) {
	if len(s.ahead) == 0 {
		fmt.Fprintln(s.out, "No step is left to take. Type a command, or help.")
		return
	}
	line := stage.Line{Number: number, Note: s.ahead[0].Note, Command: s.ahead[0].Command}
	printed, err := s.stage.Do(line)
	if err != nil {
		fmt.Fprintln(s.out, err)
		return
	}
	s.ahead = s.ahead[1:]
	fmt.Fprint(s.out, line.Comment(), printed)
}

func (s *stepSession) do(line stage.Line) {
	before := s.stage.Steps()
	printed, err := s.stage.Do(line)
	if err != nil {
		fmt.Fprintln(s.out, err)
		return
	}
	fmt.Fprint(s.out, printed)
	switch taken := len(s.stage.Steps()); {
	case taken == len(before):
		return
	case taken < len(before):
		s.ahead = slices.Concat(before[taken:], s.ahead)
	default:
		s.ahead = nil // the run has left the script
	}
	fmt.Fprint(s.out, s.stage.View().InFlight())
}
