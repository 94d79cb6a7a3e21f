package stage

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"paxosd/internal/engine/recall"
	"paxosd/internal/verify/describe"
	"paxosd/paxos"
)

// A fate is what has become of a message.
type fate string

const (
	inFlight  fate = "in flight"
	delivered fate = "delivered"
	lost      fate = "lost"
)

type message struct {
	paxos.Message
	number int // counts from 1, in the order of sending
	sent   int // the step that sent it, counted from 1
	fate   fate
	fields fields
}

// fields has a message's value for each of filterKeys, or "" where it has none.
type fields [5]string

var (
	filterKeys = fields{"from", "to", "kind", "ballot", "slot"}
	kinds      = []string{"prepare", "promise", "accept", "accepted", "refusal", "commit", "recall", "recalled"}
	ballotForm = regexp.MustCompile(`^\d+\.[ap]\d(/\d+)?$`)
	slotForm   = regexp.MustCompile(`^\d+$`)
)

func (s *Stage) send(m paxos.Message) {
	ballot, slot := subject(m.Body)
	f := fields{m.From.Name(), m.To.Name(), m.Body.Kind(), ballot.String()}
	if slot != 0 {
		f[4] = fmt.Sprint(slot)
	}
	s.messages = append(s.messages, &message{m, len(s.messages) + 1, len(s.steps), inFlight, f})
}

// subject gives the ballot that a message is about, and its slot if it has just one.
func subject(body paxos.Body) (paxos.Ballot, paxos.Slot) {
	switch m := body.(type) {
	case paxos.Prepare:
		return m.Ballot, 0
	case paxos.Promise:
		return m.Ballot, 0
	case paxos.Accept:
		return m.Ballot, m.Slot
	case paxos.Accepted:
		return m.Ballot, m.Slot
	case paxos.Refusal:
		return m.Promised, 0
	case paxos.Commit:
		return m.Ballot, 0
	case recall.Ask:
		return m.Ballot, 0
	case recall.Answer:
		return m.Ballot, 0
	}
	return paxos.Ballot{}, 0
}

// line puts a message into words.
func (s *Stage) line(m paxos.Message) string {
	return fmt.Sprintf("%s -> %s  %s", m.From.Name(), m.To.Name(), describe.Namer(s.name).Body(m.Body))
}

// label gives a message's short text for the diagram. It leaves out the sender and receiver, which the arrow shows.
func (s *Stage) label(m *message) string {
	label := fmt.Sprint(m.fields[2], " ", m.fields[3])
	switch body := m.Body.(type) {
	case paxos.Accept:
		return label + " " + s.name(body.Value)
	case paxos.Promise:
		if len(body.Votes) == 1 {
			return label + ", voted " + s.name(body.Votes[0].Value)
		}
		if len(body.Votes) > 1 {
			return fmt.Sprintf("%s, %d votes", label, len(body.Votes))
		}
	}
	return label
}

// pick gives the shortest filter that matches m and no other message with the same fate, or else m's number. A
// filter is easier to read than a number, and still fits when a change to the roles makes them send more or fewer
// messages.
func (s *Stage) pick(m *message) string {
	for n := 3; n <= len(m.fields) && m.fields[n-1] != ""; n++ {
		twin := func(other *message) bool {
			return other != m && other.fate == m.fate && slices.Equal(other.fields[:n], m.fields[:n])
		}
		if !slices.ContainsFunc(s.messages, twin) {
			var words []string
			for i, value := range m.fields[:n] {
				words = append(words, filterKeys[i]+"="+value)
			}
			return strings.Join(words, " ")
		}
	}
	return strconv.Itoa(m.number)
}

// transmit carries out deliver, lose or repeat, as one step for each message that args pick.
func (s *Stage) transmit(verb string, args []string) error {
	pool := inFlight
	if verb == "repeat" {
		pool = delivered
	}
	picked, err := s.picked(pool, args)
	if err != nil {
		return err
	}
	if len(s.steps)+len(picked) > maxSteps {
		return errTooLong
	}
	for _, m := range picked {
		step := Step{Command: verb + " " + s.pick(m), Label: s.label(m), Message: m.number, What: s.line(m.Message)}
		switch verb {
		case "lose":
			m.fate = lost
			step.What += " (lost)"
			step.Why = fmt.Sprintf("The network drops the message, and neither %s nor %s can tell.", m.From.Name(), m.To.Name())
			s.steps = append(s.steps, step)
		case "repeat":
			step.What += " (again)"
			s.play(m.Message, step)
		default:
			m.fate = delivered
			s.play(m.Message, step)
		}
	}
	return nil
}

// picked gives the messages of one fate that args name: by their numbers, or else by a filter.
func (s *Stage) picked(pool fate, args []string) (picked []*message, err error) {
	if len(args) > 0 && strings.Trim(args[0], "0123456789,") == "" {
		return s.numbered(pool, strings.FieldsFunc(strings.Join(args, ","), func(r rune) bool { return r == ',' }))
	}
	matches, err := parseFilter(args)
	if err != nil {
		return nil, err
	}
	for _, m := range s.messages {
		if m.fate == pool && matches(m.fields) {
			picked = append(picked, m)
		}
	}
	if len(picked) == 0 {
		return nil, fmt.Errorf("no message that is %s matches; %s", pool, s.choices(pool))
	}
	return picked, nil
}

func (s *Stage) numbered(pool fate, words []string) (picked []*message, err error) {
	for _, word := range words {
		n, err := strconv.Atoi(word)
		if err != nil || n < 1 || n > len(s.messages) {
			return nil, fmt.Errorf("no message has the number %s; %s", quote(word), s.choices(pool))
		}
		m := s.messages[n-1]
		if m.fate != pool {
			return nil, fmt.Errorf("message %d is %s, not %s; %s", n, m.fate, pool, s.choices(pool))
		}
		if slices.Contains(picked, m) {
			return nil, fmt.Errorf("message %d is named twice; to have it arrive again, use repeat %[1]d on a later line", n)
		}
		picked = append(picked, m)
	}
	if len(picked) == 0 {
		return nil, fmt.Errorf("a comma needs numbers around it; %s", s.choices(pool))
	}
	return picked, nil
}

// choices lists the latest messages with a fate, for the error of a command that matched no message.
func (s *Stage) choices(pool fate) string {
	const most = 6
	var names []string
	for _, m := range s.messages {
		if m.fate == pool {
			names = append(names, fmt.Sprintf("%d (from=%s to=%s kind=%s)", m.number, m.fields[0], m.fields[1], m.fields[2]))
		}
	}
	switch {
	case len(names) == 0 && pool == inFlight:
		return "there is none at all, and bid p1 would send some"
	case len(names) == 0:
		return "there is none at all, so deliver one first"
	case len(names) > most:
		names = append(names[len(names)-most:], fmt.Sprintf("%d earlier ones", len(names)-most))
	}
	return "there are " + list(names, "and")
}

// parseFilter reads words such as kind=accept and to=(a1, a2). A message must match them all.
func parseFilter(args []string) (matches func(fields) bool, err error) {
	var wanted [len(filterKeys)][]string
	tidy := strings.NewReplacer(", ", ",", " ,", ",", "( ", "", "(", "", " )", "", ")", "", " = ", "=")
	for word := range strings.FieldsSeq(tidy.Replace(strings.ToLower(strings.Join(args, " ")))) {
		key, values, _ := strings.Cut(word, "=")
		i := slices.Index(filterKeys[:], key)
		if i < 0 || values == "" {
			return nil, fmt.Errorf("%s picks no message; give a message's number, or any of from=, to=, kind=, ballot= and slot=, as in: kind=accept to=(a1,a2)", quote(word))
		}
		known := map[string][]string{"from": actorNames, "to": actorNames, "kind": kinds}[key]
		for value := range strings.SplitSeq(values, ",") {
			if known != nil && !slices.Contains(known, value) {
				return nil, fmt.Errorf("%s= takes %s, not %s", key, list(known, "or"), quote(value))
			}
			if key == "ballot" && !ballotForm.MatchString(value) || key == "slot" && !slotForm.MatchString(value) {
				return nil, fmt.Errorf("%s is no %s; write ballot=2.p1 or slot=1", quote(value), key)
			}
			if !slices.Contains(wanted[i], value) {
				wanted[i] = append(wanted[i], value)
			}
			if len(wanted[i]) > len(kinds) {
				return nil, fmt.Errorf("%s= takes at most %d values", key, len(kinds))
			}
		}
	}
	return func(f fields) bool {
		for i, values := range wanted {
			if values != nil && !slices.Contains(values, f[i]) {
				return false
			}
		}
		return true
	}, nil
}
