package client

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"
)

// shunTime is how long an endpoint that has failed is passed over in the search for the leader. Followers forward
// writes, so passing over the leader costs only a hop.
const shunTime = time.Minute

// endpoints remembers where the next call should start.
type endpoints struct {
	urls []string

	mu      sync.Mutex
	current int
	names   []string    // of the node at each URL, once it has answered
	failed  []time.Time // when each URL last failed; zero if it has answered since
}

func parseEndpoints(given []string, secure bool) (*endpoints, error) {
	if len(given) == 0 {
		return nil, errors.New("there must be at least one endpoint")
	}
	e := &endpoints{names: make([]string, len(given)), failed: make([]time.Time, len(given))}
	scheme := "http://"
	if secure {
		scheme = "https://"
	}
	for _, text := range given {
		full := text
		if !strings.Contains(text, "://") {
			full = scheme + text
		}
		u, err := url.Parse(full)
		if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil ||
			strings.ContainsAny(text, "?#=") {
			return nil, fmt.Errorf("%q is not a node's URL, such as http://127.0.0.1:7701", text)
		}
		e.urls = append(e.urls, strings.TrimRight(u.String(), "/"))
	}
	return e, nil
}

func (e *endpoints) first() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.current
}

// leave notes that endpoint i failed, so that the next call starts at another.
func (e *endpoints) leave(i int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.failed[i] = time.Now()
	if e.current == i {
		e.current = (i + 1) % len(e.urls)
	}
}

// heard notes that endpoint i answered, with the names of its node and of that node's leader. Nodes are matched by
// name, because a client may reach them at other addresses than their peers do. Until the leader's endpoint is
// known, each call tries an endpoint that has not answered yet.
func (e *endpoints) heard(i int, node, leader string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.current, e.names[i], e.failed[i] = i, node, time.Time{}
	if leader == "" || leader == node {
		return
	}
	for j, name := range e.names {
		shunned := time.Since(e.failed[j]) < shunTime
		switch {
		case name == leader && shunned:
			e.current = i
			return
		case name == leader:
			e.current = j
			return
		case name == "" && !shunned:
			e.current = j
		}
	}
}
