package peer

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"math"
	"strconv"
)

// A coder writes JSON, or reads it back, as the functions in layout.go direct.
// One description serves both directions, so they cannot disagree.
//
// A coder writes exactly what encoding/json would, and reads only that spelling. On anything else it fails,
// and its caller falls back on encoding/json. So encoding/json remains the definition of the format.
type coder struct {
	reading bool
	text    []byte // written so far, or left to read
	failed  bool
	names   []string // seen before, so that reading them allocates nothing
}

const (
	maxNames     = 32
	maxNameBytes = 256
)

func (c *coder) fail() { c.text, c.failed = nil, true }

// maybe codes optional text, and reports whether the text is there. When writing, present says
// whether to write it. When reading, present is ignored.
func (c *coder) maybe(text string, present bool) bool {
	if !c.reading {
		if present {
			c.text = append(c.text, text...)
		}
		return present
	}
	if len(c.text) < len(text) || string(c.text[:len(text)]) != text {
		return false
	}
	c.text = c.text[len(text):]
	return true
}

func (c *coder) literal(text string) {
	if !c.maybe(text, true) {
		c.fail()
	}
}

// number codes the text before, and then n.
func number[N ~uint64](c *coder, before string, n *N) {
	c.literal(before)
	if c.reading {
		*n = N(c.readNumber())
	} else {
		c.text = strconv.AppendUint(c.text, uint64(*n), 10)
	}
}

func (c *coder) readNumber() (n uint64) {
	size := 0
	for ; size < len(c.text) && c.text[size]-'0' <= 9; size++ {
		digit := uint64(c.text[size] - '0')
		if n > (math.MaxUint64-digit)/10 {
			c.fail()
			return 0
		}
		n = 10*n + digit
	}
	if size == 0 || (size > 1 && c.text[0] == '0') {
		c.fail()
		return 0
	}
	c.text = c.text[size:]
	return n
}

// name codes the text before, and then a short string that is likely to recur.
func name[S ~string](c *coder, before string, s *S) {
	c.literal(before)
	if c.reading {
		*s = S(c.readName())
	} else {
		c.writeName(string(*s))
	}
}

func (c *coder) writeName(s string) {
	if isPlain(s) {
		c.text = append(append(append(c.text, '"'), s...), '"')
		return
	}
	quoted, _ := json.Marshal(s) // a string cannot fail
	c.text = append(c.text, quoted...)
}

func (c *coder) readName() string {
	raw := c.readQuoted()
	for _, known := range c.names {
		if known == string(raw) {
			return known
		}
	}
	s := string(raw)
	if len(s) > maxNameBytes || !isPlain(s) {
		c.fail()
		return ""
	}
	if len(c.names) == maxNames {
		c.names = c.names[:0]
	}
	c.names = append(c.names, s)
	return s
}

// readQuoted reads up to the next quote, and does not handle escapes. That is safe because its
// callers fail on a backslash.
func (c *coder) readQuoted() []byte {
	c.literal(`"`)
	end := bytes.IndexByte(c.text, '"')
	if end < 0 {
		c.fail()
		return nil
	}
	raw := c.text[:end]
	c.text = c.text[end+1:]
	return raw
}

// plain marks the bytes that encoding/json leaves as they are in a string.
var plain = func() (table [256]bool) {
	for b := byte(' '); b <= '~'; b++ {
		table[b] = b != '"' && b != '\\' && b != '<' && b != '>' && b != '&'
	}
	return table
}()

func isPlain(s string) bool {
	for i := range len(s) {
		if !plain[s[i]] {
			return false
		}
	}
	return true
}

// data codes bytes, of which there is at least one, in base64.
func (c *coder) data(b *[]byte) {
	encoding := base64.StdEncoding
	if !c.reading {
		c.text = append(encoding.AppendEncode(append(c.text, '"'), *b), '"')
		return
	}
	raw := c.readQuoted()
	decoded := make([]byte, encoding.DecodedLen(len(raw)))
	n, err := encoding.Decode(decoded, raw)
	// The lengths differ if base64 skipped a line end, which JSON does not allow.
	if err != nil || n == 0 || encoding.EncodedLen(n) != len(raw) {
		c.fail()
	}
	*b = decoded[:n]
}

// element drives a loop over an array of at least one element, whose opening bracket has been
// coded already. It reports whether (*items)[i] comes next, and codes the closing bracket if not.
func element[T any](c *coder, items *[]T, i int) bool {
	if c.failed || (i > 0 && !c.maybe(",", i < len(*items))) {
		c.literal("]")
		return false
	}
	if c.reading {
		*items = append(*items, *new(T))
	}
	return true
}
