package access

import (
	"regexp"
	"strings"
)

// This file tells what a person means by one line of a file of secrets or tokens. A credential
// may be any printable ASCII, so each pattern is narrow enough to miss a random password.

const (
	marker    = `(?:#|//|;)`
	generated = `[A-Z2-7]{26}` // what "paxosd secret" writes
	quoted    = `"[^"]*"|'[^']*'`
)

var (
	comment = anyOf(
		marker+`.*\s.*`,
		marker+`+(?:[A-Z]?[a-z_.-]*|[A-Z_.-]*)`, // one plain word
		marker+`+`+generated,
		`#+[\w+/=-]{32,}`, // hex, base64 or a UUID that is commented out
		`(?:--+|/?\*+|<!--|==+|REM)\s.*`,
		`[-=*_~#/;{}\[\]|>."'\x60\s]+`,     // a rule, a bracket or a fence
		`[A-Za-z ]+:`, `[\w ]+ [\w ()-]+:`, // a heading
		`\[[\w .-]+\]`,
	)
	// A line is doubtful if it starts with a marker but does not match comment: it could be a comment or a password.
	doubtful = regexp.MustCompile(`^` + marker + `+`)

	label = regexp.MustCompile(`^(?:Bearer +|(?:export +)?` +
		`(?:(?:[A-Z0-9]+_)*(?:SECRET|TOKEN|KEY|PASSWORD)(?:_[0-9]+|_OLD|_NEW)?|(?i:(?:(?:paxosd|cluster|client)[ _-])?(?:secret|token)))` +
		`(?:\s*=|:\s)\s*)`)
	annotated = anyOf(
		`(`+quoted+`|\S+)\s+`+marker+`+(?:\s.*)?`,
		`(`+quoted+`|\S{16,})\s+`+marker+`.*`,
		`(`+generated+`)\s.*`,
	)
	inQuotes = anyOf(quoted)

	placeholder = anyOf(`\$\{.+\}`, `\$\(.+\)`, `\$[A-Z_]+`, `%[A-Z_]+%`, `\{\{[^{}]*\}\}`, `<[A-Za-z _-]+>`, `(?i:null|none|undefined)`)
	setting     = anyOf(`(?:export +)?[A-Z]+(?:_[A-Z0-9]+)+=.*`, `"?[A-Za-z_]+"?:\s.*`)
	withRights  = anyOf(`\S{16,}\s+(?i:(?:read|write|trim),?)+(?:\s.*)?`)
)

// anyOf matches a whole line.
func anyOf(patterns ...string) *regexp.Regexp {
	return regexp.MustCompile(`^(?:` + strings.Join(patterns, "|") + `)$`)
}

// bare gives the credential in a line: without NAME= before it, quotes around it or a comment after it.
//
// Older nodes send the whole line, and accept nothing else. So this node also sends the whole
// line, and compares the bare credentials when it receives.
func bare(line string) string {
	if !strings.ContainsAny(line, " \t\"'=") {
		return line
	}
	name := label.FindString(line)
	line = line[len(name):]
	if name != "" && comment.MatchString(line) { // as in "TOKEN= # to be filled in"
		return ""
	}
	if match := annotated.FindStringSubmatch(line); match != nil && !inQuotes.MatchString(line) {
		line = strings.Join(match[1:], "") // only one group has matched
	}
	if inQuotes.MatchString(line) {
		line = strings.TrimSpace(line[1 : len(line)-1])
	}
	return line
}

// misplaced says why a line that is not a comment cannot be a credential, or gives "".
// Accepting such a line would be unsafe, since most of them are public or easy to guess. alone
// says that the file has no other line but comments.
func misplaced(line string, alone bool) string {
	switch credential := bare(line); {
	case strings.HasPrefix(line, "-----BEGIN "):
		return "begins a certificate or a key, which is no secret or token; " + howToMake
	case withRights.MatchString(line):
		return "has rights after a token, which only an --access-file can give"
	case placeholder.MatchString(credential):
		return "is a placeholder that was not filled in"
	case !alone && setting.MatchString(credential):
		return "looks like a setting; the file takes only credentials, and comments that start with #"
	case !isCredential(credential):
		return "must be ASCII text, up to 4 KiB; " + howToMake
	}
	return ""
}
