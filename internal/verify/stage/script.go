package stage

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"paxosd/paxos"
)

// A Line is one command of a script.
type Line struct {
	Number  int
	Note    string // the comment before the command, without the # signs
	Command string // never empty
}

func (l Line) is(verb string) bool { return strings.EqualFold(l.Command, verb) }

func (l Line) mistake(err error) error { return fmt.Errorf("line %d: %w", l.Number, err) }

// ErrTooLarge is for a script of more than [MaxScriptBytes].
var ErrTooLarge = fmt.Errorf("a script has at most %d KiB", MaxScriptBytes>>10)

// Parse finds the commands of a script. A transcript is a valid script too, because Parse skips what a command
// printed: the lines from "----" to the next empty line.
func Parse(script string) (lines []Line) {
	var note []string
	number, printed := 0, false
	for text := range strings.Lines(strings.TrimPrefix(script, "\ufeff")) {
		number++
		text = strings.TrimSpace(text)
		switch {
		case text == "" || text == "----":
			printed = text != ""
		case printed:
		case text[0] == '#':
			note = append(note, strings.TrimSpace(strings.Map(blankControl, text[1:])))
		default:
			words := strings.Fields(text)
			if comment := slices.Index(words, "#"); comment > 0 {
				words = words[:comment]
			}
			lines = append(lines, Line{number, strings.TrimSpace(strings.Join(note, "\n")), strings.Join(words, " ")})
			note = nil
		}
	}
	return lines
}

// blankControl keeps a note from holding what a terminal would act on.
func blankControl(r rune) rune {
	if unicode.IsControl(r) {
		return ' '
	}
	return r
}

// Do carries out one command, and gives what it prints. After an error the stage is as it was.
func (s *Stage) Do(l Line) (string, error) {
	switch {
	case l.is("show"):
		return s.View().String(), nil
	case l.is("undo") && len(s.starts) == 0:
		return "", l.mistake(errNothingToUndo)
	case l.is("undo"):
		kept := s.starts[len(s.starts)-1]
		var printed strings.Builder
		for _, step := range s.steps[kept:] {
			fmt.Fprintf(&printed, "undone: %s\n", step.What)
		}
		*s = *s.After(kept)
		return printed.String(), nil
	}
	before := len(s.steps)
	if err := s.take(l.Command); err != nil {
		return "", l.mistake(err)
	}
	s.starts, s.steps[before].Note = append(s.starts, before), l.Note
	var printed strings.Builder
	for _, step := range s.steps[before:] {
		fmt.Fprintf(&printed, "%s\n    %s\n", step.What, step.Why)
		for _, result := range step.Results {
			fmt.Fprintf(&printed, "    * %s\n", result)
		}
	}
	return printed.String(), nil
}

// Transcribe carries out commands up to the first mistake, and writes each with what it prints.
func (s *Stage) Transcribe(w io.Writer, lines []Line) error {
	for i, l := range lines {
		printed, err := s.Do(l)
		if err != nil {
			return err
		}
		var text strings.Builder
		if i > 0 {
			text.WriteString("\n")
		}
		if l.Note != "" {
			fmt.Fprintf(&text, "%s\n", l.Comment())
		}
		if _, err := fmt.Fprintf(w, "%s%s\n----\n%s", &text, l.Command, printed); err != nil {
			return err
		}
	}
	return nil
}

// Comment gives the note as it stands in a script.
func (l Line) Comment() string {
	var text strings.Builder
	for line := range strings.Lines(l.Note) {
		text.WriteString(strings.TrimSpace("# "+line) + "\n")
	}
	return text.String()
}

// Replay runs a script on a new stage, and gives that stage even if a mistake ends the run early. A command that a
// later undo takes back is never run, so the limits of one run bound the work.
func Replay(script string) (*Stage, error) {
	s := New()
	if len(script) > MaxScriptBytes {
		return s, ErrTooLarge
	}
	var kept []Line
	for _, l := range Parse(script) {
		switch {
		case l.is("undo") && len(kept) > 0 && !kept[len(kept)-1].is("undo"):
			kept = kept[:len(kept)-1]
		case !l.is("show"):
			kept = append(kept, l)
		}
	}
	for _, l := range kept {
		if _, err := s.Do(l); err != nil {
			return s, err
		}
	}
	return s, nil
}

// Narrate turns the explorer's path of inputs into a transcript, and says how that run is unsafe.
func Narrate(path []paxos.Message, told bool) (transcript, violation string) {
	s := New()
	var commands []string
	if told {
		commands = append(commands, "tell")
		s.told = true
	}
	for _, m := range path {
		command := s.commandFor(m)
		if err := s.take(command); err != nil {
			panic(fmt.Sprintf("the stage cannot follow the explorer: %s: %v", command, err))
		}
		commands = append(commands, s.steps[len(s.steps)-1].Command)
	}
	script := fmt.Sprintf("# A counter-example: at its end, %s.\n%s", s.violation, strings.Join(commands, "\n"))
	var text strings.Builder
	if err := New().Transcribe(&text, Parse(script)); err != nil || s.violation == "" {
		panic(fmt.Sprintf("the stage does not find what the explorer found: %v\n%s", err, &text))
	}
	return text.String(), s.violation
}

// commandFor gives the command that delivers m. That may be a repeat, since the explorer delivers a message any
// number of times.
func (s *Stage) commandFor(m paxos.Message) string {
	if m.From == "" {
		command := m.Body.Kind() + " " + m.To.Name()
		if bid, ok := m.Body.(Bid); ok && bid.Skip > 0 {
			return fmt.Sprintf("%s skip=%d", command, bid.Skip)
		}
		if attempt, ok := m.Body.(Attempt); ok {
			return fmt.Sprintf("%s round=%d", command, attempt.Round)
		}
		return command
	}
	command := "deliver 0" // if m was never sent; the stage refuses this command
	for _, sent := range s.messages {
		if s.line(sent.Message) != s.line(m) {
			continue
		}
		if sent.fate == inFlight {
			return fmt.Sprint("deliver ", sent.number)
		}
		command = fmt.Sprint("repeat ", sent.number)
	}
	return command
}
