package client

import (
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"paxosd/internal/logonce"
)

// A miss is a failed attempt.
type miss struct {
	endpoint string
	why      *Error // its message does not name the endpoint
	kind     string // the same each time that this failure repeats

	final      bool          // no other node would answer differently
	answer     bool          // a node refused the request itself; the endpoint is not at fault
	retryAfter time.Duration // how long the endpoint asks to be left alone
}

func (m *miss) Error() string { return m.why.Message }

// named gives the miss as an error whose message starts with the endpoint.
func (m *miss) named() *Error {
	err := *m.why
	err.Message = m.endpoint + ": " + err.Message
	return &err
}

// withoutDigits drops the ports and times that differ between repeats of a failure.
func withoutDigits(text string) string {
	return strings.Join(strings.FieldsFunc(text, unicode.IsDigit), "")
}

// misses holds the latest miss of each kind at each endpoint.
type misses []*miss

func (ms *misses) add(m *miss) {
	if i := slices.IndexFunc(*ms, func(old *miss) bool { return old.endpoint == m.endpoint && old.kind == m.kind }); i >= 0 {
		(*ms)[i] = m
	} else {
		*ms = append(*ms, m)
	}
}

// String gives each cause once, after the endpoints that had it.
func (ms misses) String() string {
	var causes []string
	endpoints := map[string][]string{}
	for _, m := range ms {
		if endpoints[m.why.Message] == nil {
			causes = append(causes, m.why.Message)
		}
		endpoints[m.why.Message] = append(endpoints[m.why.Message], m.endpoint)
	}
	for i, cause := range causes {
		causes[i] = strings.Join(endpoints[cause], ", ") + ": " + cause
	}
	return strings.Join(causes, "; ")
}

// forgetAfter is how long a failure must stay away to be worth another warning.
const forgetAfter = 10 * time.Minute

// A warner passes each failure to [Config.Warn] once.
type warner struct {
	warn  func(error)
	began time.Time

	mu     sync.Mutex
	causes logonce.Causes // by endpoint and kind
}

func newWarner(warn func(error)) *warner {
	return &warner{warn: warn, began: time.Now(), causes: logonce.Causes{ForgetAfter: forgetAfter, Sliding: true}}
}

func (w *warner) tell(m *miss) {
	if w.warn == nil {
		return
	}
	w.mu.Lock()
	isNews := w.causes.First(m.endpoint+" "+m.kind, time.Since(w.began))
	w.mu.Unlock()
	if isNews {
		w.warn(m.named())
	}
}
