package httpapi

import (
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"paxosd/internal/server/input"
)

// params is a set of query parameters, with a bit for each. A new parameter needs a constant, an element at the same
// position in paramNames and paramExamples, and a case in query.set.
type params uint16

const (
	paramFrom params = 1 << iota
	paramTail
	paramLimit
	paramConsistency
	paramTimeout
	paramRedirect
	paramSince
	paramWait
	paramPrefix
	paramAfter
	paramCluster
	paramSeconds
	paramDebug
	paramSize
	paramAccessToken
)

// The name and an example of each parameter, in the order of the constants.
var (
	paramNames = []string{
		"from", "tail", "limit", "consistency", "timeout", "redirect",
		"since", "wait", "prefix", "after", "cluster", "seconds", "debug", "size", "access_token",
	}
	paramExamples = []string{
		"from=0", "tail=10", "limit=100", "consistency=local", "timeout=2s", "redirect=true",
		"since=10m", "wait=30s", "prefix=a", "after=a", "cluster=120102d008bf8554", "seconds=1", "debug=1", "size=true",
		"access_token=TOKEN",
	}
)

// A query is a request's parameters, or their defaults.
type query struct {
	span
	local          bool
	timeout, wait  time.Duration
	redirect, size bool
	since          time.Time
	relative       bool // since is given as an age
	age            time.Duration
	prefix, after  string
	cluster        string
}

// A span is the part of a list that is asked for.
type span struct {
	given             params
	from, tail, limit uint64
}

var wholeList = span{limit: math.MaxUint64}

// parseQuery refuses any parameter that is not allowed, since a misspelt one
// that was ignored could weaken a read.
func parseQuery(raw string, allowed params) (query, error) {
	q := query{span: wholeList, timeout: defaultTimeout}
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		if before, _, found := strings.Cut(pair, "access_token="); found && before != "" && allowed&paramAccessToken != 0 {
			return q, badRequest.errorf("access_token must follow an &, as in ?from=0&access_token=TOKEN")
		}
		name, value, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(name)
		value, valueErr := url.QueryUnescape(value)
		if name == "access_token" {
			pair = name // no message may show a token
		}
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
	switch start := q.given & (paramFrom | paramTail | paramSince); {
	case start&(start-1) != 0:
		return q, badRequest.errorf("%s both say where to start; give one, as in ?from=0 or ?tail=10", input.InWords(start.pick(paramNames)[:2]))
	case q.given&paramWait != 0 && start&^paramTail == 0:
		return q, badRequest.errorf("wait needs from or since, to say which entry to wait for; for example ?from=0&wait=30s")
	}
	return q, nil
}

const (
	aWait = "a duration with its unit, above zero and at most 10m"
	aName = "up to 255 bytes of UTF-8 with no control character"
)

// set reads one parameter, or says what it should have been.
func (q *query) set(param params, value string) (ok bool, want string) {
	q.given |= param
	switch param {
	case paramFrom:
		q.from, ok = input.ParseNumber(value)
	case paramTail:
		q.tail, ok = input.ParseNumber(value)
	case paramLimit:
		q.limit, ok = input.ParseNumber(value)
	case paramConsistency:
		q.local = value == "local"
		return q.local || value == "linearizable", "linearizable or local"
	case paramTimeout:
		q.timeout, _ = time.ParseDuration(value)
		return q.timeout > 0 && q.timeout <= maxTimeout, aWait
	case paramWait:
		q.wait, _ = time.ParseDuration(value)
		return q.wait > 0 && q.wait <= maxTimeout, aWait
	case paramSince:
		var err error
		q.age, err = time.ParseDuration(value)
		q.relative = err == nil
		if !q.relative {
			// The + of a time zone arrives as a space unless it was escaped.
			q.since, err = time.Parse(time.RFC3339, strings.Replace(value, " ", "+", 1))
		}
		return err == nil && q.age >= 0, "a time such as 2030-01-31T12:00:00Z, or how long ago, with a unit"
	case paramPrefix:
		q.prefix = value
		return value == "" || input.CheckText("", value) == nil, aName
	case paramAfter:
		q.after = value
		return value == "" || input.CheckText("", value) == nil, aName
	case paramCluster:
		q.cluster = value
		return value != "", "the cluster in a reply's Paxosd-Cluster header"
	case paramAccessToken:
		return value != "", "a token that only reads"
	case paramSeconds:
		seconds, ok := input.ParseNumber(value)
		return ok && seconds > 0 && seconds <= uint64(maxTimeout.Seconds()), "a whole number from 1 to 600"
	case paramDebug:
		return value == "0" || value == "1" || value == "2", "0, 1 or 2"
	case paramSize:
		q.size = value == "true"
		return q.size || value == "false", "true or false"
	case paramRedirect:
		q.redirect = value == "true"
		return q.redirect || value == "false", "true or false"
	}
	return ok, input.WholeNumber
}

// pick gives the elements of all that stand for the parameters in p.
func (p params) pick(all []string) (picked []string) {
	for i, one := range all {
		if p&(1<<i) != 0 {
			picked = append(picked, one)
		}
	}
	return picked
}

func (p params) usage() string {
	examples := p.pick(paramExamples)
	if examples == nil {
		return "this route takes none"
	}
	for i := range examples {
		examples[i] = "?" + examples[i]
	}
	return "this route takes " + input.InWords(examples)
}

// of gives the range of indexes that s asks for, in a list that keeps the indexes in [first, length). from lies
// below first only if the query gave such a from.
func (s span) of(first, length uint64) (from, to uint64) {
	from = first
	switch {
	case s.given&paramFrom != 0:
		from = s.from
	case s.given&paramTail != 0:
		from = max(first, length-min(s.tail, length))
	}
	if from >= length {
		return from, from
	}
	return from, from + min(s.limit, length-from)
}

// fixed replaces s's start with the index that it has in a list which keeps [first, length), so that a later trim
// cannot move the start.
func (s span) fixed(first, length uint64) span {
	s.from, _ = s.of(first, length)
	s.given = s.given&^paramTail | paramFrom
	return s
}
