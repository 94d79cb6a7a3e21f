package stage

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"paxosd/paxos"
)

// Help describes the language of scripts.
const Help = `The acceptors are a1, a2 and a3. The proposers are p1 and p2, each with a learner.

  submit p1 [VALUE]    give a proposer a value, which is A, B, C... unless you name it
  bid p1 [skip=N]      have a proposer start a ballot, and leave out N rounds
  deliver [MESSAGES]   let messages that are in flight arrive
  lose [MESSAGES]      drop messages that are in flight
  repeat [MESSAGES]    let messages that were delivered arrive again
  resend p1            have a proposer send again what has had no answer
  restart NAME         have an acceptor or a proposer lose all that it has not saved
  undo                 take back the last command
  show                 print everyone's state, and the messages in flight

  tell                 from now on, acceptors tell both learners of their votes
  forget a1, move a1   put an acceptor in doubt, with its disk lost or whole
  recall a1 round=N    have an acceptor in doubt ask the others for their votes

MESSAGES are numbers, as in "deliver 3 4", or any of from=, to=, kind=, ballot= and slot=,
as in "deliver kind=accept to=(a1,a2)". With neither, a command takes all messages.
`

var (
	actorNames = []string{"a1", "a2", "a3", "p1", "p2"}
	verbs      = []string{"submit", "bid", "deliver", "lose", "repeat", "resend", "restart", "undo", "show", "tell", "forget", "move", "recall"}

	errTooLong       = fmt.Errorf("a run has at most %d steps, and ends once it has sent %d messages; undo some steps, or start anew", maxSteps, maxMessages)
	errNothingToUndo = errors.New("there is nothing to undo")
)

// take carries out a command other than undo and show. After an error the stage is as it was.
func (s *Stage) take(command string) error {
	words := strings.Fields(command)
	verb, args := strings.ToLower(words[0]), words[1:]
	switch {
	case !slices.Contains(verbs, verb):
		return fmt.Errorf("there is no command %s; use %s", quote(words[0]), list(verbs, "or"))
	case len(s.steps) >= maxSteps || len(s.messages) >= maxMessages:
		return errTooLong
	}
	switch {
	case verb == "deliver" || verb == "lose" || verb == "repeat":
		return s.transmit(verb, args)
	case (verb == "undo" || verb == "show" || verb == "tell") && len(args) > 0:
		return fmt.Errorf("%s takes nothing after it; leave out %s", verb, quote(args[0]))
	case verb == "tell":
		s.told = true
		s.steps = append(s.steps, Step{Command: verb, Label: "votes go to both learners", What: "acceptors tell both learners of their votes",
			Why: "From now on, a learner can count the votes for its rival's proposals, and need not wait for a Commit."})
		return nil
	}
	return s.direct(verb, args)
}

// direct carries out a command that names an actor.
func (s *Stage) direct(verb string, args []string) (err error) {
	able := actorNames
	switch verb {
	case "submit", "bid", "resend":
		able = actorNames[Acceptors:]
	case "forget", "move", "recall":
		able = actorNames[:Acceptors]
	}
	if len(args) == 0 {
		return fmt.Errorf("%s needs %s, as in: %[1]s %[3]s", verb, list(able, "or"), able[0])
	}
	who := strings.ToLower(args[0])
	if !slices.Contains(able, who) {
		return fmt.Errorf("%s takes %s, not %s", verb, list(able, "or"), quote(args[0]))
	}
	i, args := slices.Index(actorNames, who), args[1:]

	var body paxos.Body
	var label string
	var n uint64
	switch verb {
	case "submit":
		name, err := s.valueName(strings.Join(args, " "))
		if err != nil {
			return err
		}
		next := s.proposer(i - Acceptors).latest().ID
		next.Seq++
		s.names[next] = name
		body, label, args = Submit{}, "is given the value "+name, []string{name}
	case "bid":
		if len(args) > 0 {
			n, err = number(verb, "skip", args)
		}
		body, label = Bid{n}, "starts a ballot"
	case "recall":
		if !s.acceptor(i).inDoubt {
			return fmt.Errorf("%s is not in doubt, and has nothing to recall; first use: forget %[1]s", who)
		}
		n, err = number(verb, "round", args)
		body, label = Attempt{n}, "starts a recall"
	default:
		if len(args) > 0 {
			return fmt.Errorf("%s takes one name; leave out %s", verb, quote(args[0]))
		}
		body, label = events[verb].body, events[verb].label
	}
	if err != nil {
		return err
	}
	if n > 0 {
		key, _, _ := strings.Cut(strings.ToLower(args[0]), "=")
		args = []string{fmt.Sprintf("%s=%d", key, n)}
	}
	command := strings.Join(append([]string{verb, who}, args...), " ")
	s.play(paxos.Message{To: IDs[i], Body: body}, Step{Command: command, Label: label, What: who + " " + label})
	return nil
}

// events has the commands that take nothing but a name.
var events = map[string]struct {
	body  paxos.Body
	label string
}{
	"resend":  {Resend{}, "resends"},
	"restart": {Restart{}, "restarts"},
	"forget":  {Forget{}, "forgets everything"},
	"move":    {Move{}, "is moved"},
}

// number reads the one argument of a command, such as round=2.
func number(verb, key string, args []string) (uint64, error) {
	digits, found := strings.CutPrefix(strings.ToLower(strings.Join(args, " ")), key+"=")
	n, err := strconv.ParseUint(digits, 10, 64)
	if !found || err != nil || n < 1 || n > maxNumber {
		return 0, fmt.Errorf("after the name, %s takes %s= and a number from 1 to %d, as in: %[2]s=2", verb, key, maxNumber)
	}
	return n, nil
}

// valueName checks the name of a new value. For an empty name it gives the first free letter.
func (s *Stage) valueName(name string) (string, error) {
	taken := append(slices.Collect(maps.Values(s.names)), paxos.ValueID{}.String())
	for letter := 'A'; name == ""; letter++ {
		if !slices.Contains(taken, string(letter)) {
			name = string(letter)
		}
	}
	// Joiners are not printable, but some emoji and some writing systems need them.
	hidden := func(r rune) bool { return !unicode.IsPrint(r) && !unicode.Is(unicode.Join_Control, r) }
	switch {
	case len(s.names) >= maxValues:
		return "", fmt.Errorf("a run has at most %d values", maxValues)
	case utf8.RuneCountInString(name) > maxValueLength:
		return "", fmt.Errorf("the value %s is too long; use at most %d characters", quote(name), maxValueLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, hidden):
		return "", fmt.Errorf("the value %s cannot be shown; use printable characters, in UTF-8", quote(name))
	case slices.Contains(taken, name):
		return "", fmt.Errorf("the name %s is taken; give each value a name of its own, so that they can be told apart", quote(name))
	}
	return name, nil
}

// quote makes a user's word safe and short enough for a message.
func quote(word string) string { return fmt.Sprintf("%.40q", word) }

// list joins words as in "a1, a2 and a3".
func list(words []string, conjunction string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}
