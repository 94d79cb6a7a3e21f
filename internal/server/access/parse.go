package access

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"paxosd/internal/server/input"
)

// No error or warning here shows what a file holds, since any word of it may be a credential.

const (
	maxCredentialBytes = 4 << 10
	maxPrefixBytes     = 255

	howToMake = `"paxosd secret FILE" makes such a file`
)

var errEmpty = errors.New("is empty")

// A line is a line of a file that is not blank.
type line struct {
	number int
	text   string
	open   bool // no line end follows it
}

func (f flagFile) about(l line, what string) string {
	return fmt.Sprintf("%s: line %d of %s %s", f.Flag, l.number, f.Path, what)
}

// splitLines gives the lines that are not blank, or an error if there are none. It drops a
// byte-order mark at the start of any line, since files may have been joined.
func splitLines(file flagFile, content []byte) (lines []line, err error) {
	text, err := input.Decode(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %s must hold lines of text, in UTF-8 or UTF-16; %s", file.Flag, file.Path, howToMake)
	}
	all := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), "\n")
	for i, text := range all {
		text = strings.TrimSpace(strings.TrimPrefix(text, byteOrderMark))
		if text != "" {
			lines = append(lines, line{i + 1, text, i == len(all)-1})
		}
	}
	if lines == nil {
		return nil, fmt.Errorf("%s: %s %w", file.Flag, file.Path, errEmpty)
	}
	return lines, nil
}

// cutShort reports whether the file seems to have been read while half written: l is its last
// line, has no line end, and its entry is only the start of an entry that the file had before.
// Half a secret is easy to guess, and half a prefix covers more names.
func cutShort(l line, entry string, before []string) bool {
	return l.open && !slices.Contains(before, entry) &&
		slices.ContainsFunc(before, func(whole string) bool { return strings.HasPrefix(whole, entry) })
}

const halfWritten = "is only the start of what it was, so the file seems half written; if it is whole, end the line"

// parseLines reads a file of secrets or of tokens. last is what the file held before. It gives
// an error unless it finds a credential.
//
// A doubtful line counts as a credential only if it was the file's only line when the program started,
// which older releases allowed. So no edit turns a comment into a credential while the program runs.
func parseLines(file flagFile, content []byte, rights Rights, last table, atStart bool) (t table, err error) {
	lines, err := splitLines(file, content)
	if err != nil {
		return t, err
	}
	aloneAtStart := atStart && len(lines) == 1
	lines = slices.DeleteFunc(lines, func(l line) bool { return comment.MatchString(l.text) || bare(l.text) == "" })
	for _, l := range lines {
		credential := bare(l.text)
		if doubtful.MatchString(l.text) && !aloneAtStart && !slices.Contains(last.entries, credential) {
			t.doubts = append(t.doubts, file.about(l, "is taken for a comment; if it is a credential, put it in quotes"))
			continue
		}
		switch wrong := misplaced(l.text, len(lines) == 1); {
		case wrong != "":
			return t, errors.New(file.about(l, wrong))
		case cutShort(l, credential, last.entries):
			return t, errors.New(file.about(l, halfWritten))
		case doubtful.MatchString(l.text):
			t.doubts = append(t.doubts, file.about(l, "starts like a comment, but is taken for a credential; put it in quotes, or delete it"))
		case strings.Contains(credential, " ") && !inQuotes.MatchString(l.text):
			t.doubts = append(t.doubts, file.about(l, "has spaces, and all of it is taken for one credential; a comment starts with # and a space"))
		}
		if t.sent == "" {
			t.sent = credential
			if isCredential(l.text) {
				t.sent = l.text // see [bare]
			}
		}
		t.add(credential, credential, Grant{Rights: rights, Known: true})
	}
	if t.sent == "" {
		return t, fmt.Errorf("%s: %s %w but for comments (a credential that looks like one needs quotes); %s", file.Flag, file.Path, errEmpty, howToMake)
	}
	return t, nil
}

// In an access file a credential is one word, so a comment needs less care than in [bare].
var (
	grantComment = anyOf(`#.*`, `(?://+|;+|--+|/?\*+|REM)(?:`+generated+`)?(?:\s.*)?`)
	afterGrant   = regexp.MustCompile(`\s+#+(?:\s.*)?$`)
)

// parseGrants reads an access file. last is what the file held before. A file that has only
// comments lets nobody in.
func parseGrants(file flagFile, content []byte, last table) (t table, err error) {
	lines, err := splitLines(file, content)
	for _, l := range lines {
		if grantComment.MatchString(l.text) {
			continue
		}
		fields := strings.Fields(afterGrant.ReplaceAllString(l.text, ""))
		token, entry := bare(fields[0]), strings.Join(fields, " ")
		grant, wrong := parseRights(fields[1:])
		switch {
		case wrong != "":
		case token == "" || !isCredential(token):
			wrong = "must start with a token of ASCII text, up to 4 KiB"
		case placeholder.MatchString(token):
			wrong = "starts with a placeholder that was not filled in"
		case t.grant(token).Known:
			wrong = "repeats the token of an earlier line"
		case cutShort(l, entry, last.entries) && grant.Prefix != last.grant(token).Prefix: // fewer rights do no harm
			wrong = halfWritten
		case doubtful.MatchString(l.text):
			t.doubts = append(t.doubts, file.about(l, "starts like a comment, but is taken for a token; put the token in quotes, or # before it"))
		}
		if wrong != "" {
			return t, errors.New(file.about(l, wrong))
		}
		t.add(entry, token, grant)
	}
	return t, err
}

// parseRights reads the words after a token, or says what is wrong with them.
func parseRights(fields []string) (grant Grant, wrong string) {
	if len(fields) < 1 || len(fields) > 2 {
		return grant, "must be TOKEN RIGHTS or TOKEN RIGHTS PREFIX, with no space within a part"
	}
	grant = Grant{Known: true, Prefix: strings.Join(fields[1:], "")}
	if len(grant.Prefix) > maxPrefixBytes || strings.ContainsFunc(grant.Prefix, unicode.IsControl) {
		return grant, "must have a prefix of up to 255 bytes, with no control character"
	}
	if strings.HasSuffix(grant.Prefix, "*") || strings.HasPrefix(grant.Prefix, "#") {
		return grant, "has a prefix that ends in * or starts with #; a prefix is no pattern, and a comment needs a space after the #, or its own line"
	}
	for name := range strings.SplitSeq(strings.ToLower(fields[0]), ",") {
		if rightNames[name] == 0 {
			return grant, "must give some of the rights read, write and trim, with commas and no spaces between them"
		}
		grant.Rights |= rightNames[name]
	}
	return grant, ""
}

func isCredential(text string) bool {
	return len(text) <= maxCredentialBytes && !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}
