package httpapi

import (
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"paxosd/internal/input"
)

// params is a set of query parameters.
type params uint8

const (
	paramFrom params = 1 << iota
	paramTail
	paramLimit
	paramConsistency
	paramTimeout
	paramRedirect
)

// Both are in the order of the constants.
var (
	paramNames    = []string{"from", "tail", "limit", "consistency", "timeout", "redirect"}
	paramExamples = []string{"from=0", "tail=10", "limit=100", "consistency=local", "timeout=2s", "redirect=true"}
)

// A query is a request's parameters, or their defaults.
type query struct {
	given             params
	from, tail, limit uint64
	local             bool
	timeout           time.Duration
	redirect          bool
}

// parseQuery refuses any parameter that is not allowed, since a misspelt one
// that was ignored could weaken a read.
func parseQuery(raw string, allowed params) (query, error) {
	q := query{limit: math.MaxUint64, timeout: defaultTimeout}
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(name)
		value, valueErr := url.QueryUnescape(value)
		if nameErr != nil || valueErr != nil {
			return q, badRequest.errorf("the query parameter %s has a bad %% escape; %s", input.Quote(pair), allowed.usage())
		}
		i := slices.Index(paramNames, name)
		if i < 0 || allowed&(1<<i) == 0 {
			return q, badRequest.errorf("unknown query parameter %s; %s", input.Quote(name), allowed.usage())
		}
		if q.given&(1<<i) != 0 {
			return q, badRequest.errorf("the query parameter %s is repeated; give it once, as in ?%s", name, paramExamples[i])
		}
		if ok, want := q.set(1<<i, value); !ok {
			return q, badRequest.errorf("%s must be %s, not %s; for example ?%s", name, want, input.Quote(value), paramExamples[i])
		}
	}
	if q.given&paramFrom != 0 && q.given&paramTail != 0 {
		return q, badRequest.errorf("from and tail both say where to start; give one, as in ?from=0 or ?tail=10")
	}
	return q, nil
}

const wholeNumber = "a whole number from 0 up"

// set reads one parameter, or says what it should have been.
func (q *query) set(param params, value string) (ok bool, want string) {
	q.given |= param
	switch param {
	case paramFrom:
		q.from, ok = parseIndex(value)
	case paramTail:
		q.tail, ok = parseIndex(value)
	case paramLimit:
		q.limit, ok = parseIndex(value)
	case paramConsistency:
		q.local = value == "local"
		return q.local || value == "linearizable", "linearizable or local"
	case paramTimeout:
		q.timeout, _ = time.ParseDuration(value)
		return q.timeout > 0 && q.timeout <= maxTimeout, "a duration with its unit, above zero and at most 10m"
	case paramRedirect:
		q.redirect = value == "true"
		return q.redirect || value == "false", "true or false"
	}
	return ok, wholeNumber
}

// parseIndex takes 63 bits, so that the sum of two cannot overflow.
func parseIndex(text string) (uint64, bool) {
	number, err := strconv.ParseUint(text, 10, 63)
	return number, err == nil
}

func (p params) usage() string {
	var examples []string
	for i, example := range paramExamples {
		if p&(1<<i) != 0 {
			examples = append(examples, "?"+example)
		}
	}
	if examples == nil {
		return "this route takes none"
	}
	return "this route takes " + inWords(examples)
}

// span gives the indexes that q asks for, of a list of the given length.
func (q *query) span(length uint64) (from, to uint64) {
	from = q.from
	if q.given&paramTail != 0 {
		from = length - min(q.tail, length)
	}
	if from >= length {
		return from, from
	}
	return from, from + min(q.limit, length-from)
}
