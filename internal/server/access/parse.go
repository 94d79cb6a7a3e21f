package access

import (
	"fmt"
	"strings"
	"unicode"

	"paxosd/internal/server/input"
)

// No error here shows what a file holds, since any word of it may be a credential.

const (
	maxCredentialBytes = 4 << 10
	maxPrefixBytes     = 255
)

// ReadLines gives the credentials in a file of secrets or of tokens. There is at least one.
func ReadLines(flag, path string) ([]string, error) {
	file := flagFile{flag, path}
	content, err := file.read()
	if err != nil {
		return nil, err
	}
	return parseLines(file, content)
}

func parseLines(file flagFile, content []byte) (credentials []string, err error) {
	err = eachLine(file, content, func(line string) string {
		credentials = append(credentials, line)
		if !isCredential(line) {
			return `must be ASCII text, up to 4 KiB; "paxosd secret FILE" makes such a file`
		}
		return ""
	})
	return credentials, err
}

// parseGrants reads an access file. One that has only comments lets nobody in.
func parseGrants(file flagFile, content []byte) (map[string]Grant, error) {
	grants := map[string]Grant{}
	return grants, eachLine(file, content, func(line string) string {
		fields := strings.Fields(line)
		token, grant := fields[0], Grant{Known: true}
		switch {
		case token[0] == '#':
			return ""
		case len(fields) < 2 || len(fields) > 3:
			return "must be TOKEN RIGHTS or TOKEN RIGHTS PREFIX, with no space within a part"
		case !isCredential(token):
			return "must start with a token of ASCII text, up to 4 KiB"
		case grants[token].Known:
			return "repeats the token of an earlier line"
		case len(fields) == 3:
			grant.Prefix = fields[2]
		}
		if len(grant.Prefix) > maxPrefixBytes || strings.ContainsFunc(grant.Prefix, unicode.IsControl) {
			return "must have a prefix of up to 255 bytes, with no control character"
		}
		if strings.HasSuffix(grant.Prefix, "*") || strings.HasPrefix(grant.Prefix, "#") {
			return "has a prefix that ends in * or starts with #; a prefix is no pattern, and a comment needs its own line"
		}
		for name := range strings.SplitSeq(strings.ToLower(fields[1]), ",") {
			right := rightNames[name]
			if grant.Rights |= right; right == 0 {
				return "must give some of the rights read, write and trim, with commas and no spaces between them"
			}
		}
		grants[token] = grant
		return ""
	})
}

// eachLine calls take with each line that is not blank, until it says what is wrong with one.
func eachLine(file flagFile, content []byte, take func(line string) (wrong string)) error {
	text, err := input.Decode(content)
	if err != nil {
		return fmt.Errorf(`%s: %s must hold lines of text; "paxosd secret FILE" makes such a file`, file.Flag, file.Path)
	}
	if strings.TrimSpace(string(text)) == "" {
		return fmt.Errorf("%s: %s is empty", file.Flag, file.Path)
	}
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if wrong := take(line); wrong != "" {
			return fmt.Errorf("%s: line %d of %s %s", file.Flag, i+1, file.Path, wrong)
		}
	}
	return nil
}

func isCredential(text string) bool {
	return len(text) <= maxCredentialBytes && !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}
