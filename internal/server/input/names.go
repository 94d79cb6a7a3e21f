package input

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxNameBytes bounds the name of a list or lock, an owner, and an idempotency key.
const MaxNameBytes = 255

// CheckName checks the name of a list or lock, which has to fit in a URL's path.
// Its error calls the name what, as do those of the other checks.
func CheckName(what, name string) error {
	if name == "." || name == ".." {
		return fmt.Errorf("%s cannot be %s, which clients drop from a URL", what, Quote(name))
	}
	return CheckText(what, name)
}

// CheckText checks an owner, an idempotency key, or any other text with a name's limits.
func CheckText(what, text string) error {
	switch {
	case text == "":
		return fmt.Errorf("%s is empty", what)
	case len(text) > MaxNameBytes:
		return fmt.Errorf("%s is %d bytes, and the limit is %d", what, len(text), MaxNameBytes)
	case !utf8.ValidString(text):
		return fmt.Errorf("%s is not valid UTF-8: %s", what, Quote(text))
	case strings.ContainsFunc(text, unicode.IsControl):
		return fmt.Errorf("%s has a control character: %s", what, Quote(text))
	}
	return nil
}

// CheckPrefix checks a prefix of names, which may be empty.
func CheckPrefix(what, prefix string) error {
	if prefix == "" {
		return nil
	}
	return CheckText(what, prefix)
}
