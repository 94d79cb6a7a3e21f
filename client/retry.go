package client

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/hashicorp/go-retryablehttp"
)

const (
	// The pause between rounds of the endpoints.
	minPause = 20 * time.Millisecond
	maxPause = 500 * time.Millisecond

	// warnAfter is how long a call tries before it tells why, without waiting for its end.
	warnAfter = defaultTimeout
)

func (k *call) checkRetry(ctx context.Context, _ *http.Response, err error) (bool, error) {
	var m *miss
	if !errors.As(err, &m) {
		return false, err
	}
	// A node's reason says more than a dead connection, and the first dead
	// connection more than the last, which the deadline may have cut short.
	if k.worst == nil || m.why.Code != codeUnreachable {
		k.worst = m
	}
	if !errors.Is(m.why, context.Canceled) || len(k.misses) == 0 {
		k.misses.add(m)
	}
	if m.final || errors.Is(ctx.Err(), context.Canceled) {
		return false, err
	}
	inTime := k.moveOn(m.retryAfter)
	if !inTime {
		return false, err
	}
	if time.Since(k.began)+k.pause > warnAfter {
		k.warnOfAllBut("")
	}
	return true, err
}

// moveOn picks the endpoint of the next attempt and the pause before it, and reports whether
// there is time for that. An endpoint loses its turns until its Retry-After has passed.
func (k *call) moveOn(retryAfter time.Duration) bool {
	now, count := time.Now(), len(k.endpoints.urls)
	if k.notBefore == nil {
		k.notBefore = make([]time.Time, count)
	}
	k.notBefore[k.at] = now.Add(retryAfter)
	asked := max(slices.MinFunc(k.notBefore, time.Time.Compare).Sub(now), 0)
	left := k.deadline.Sub(now) - asked

	k.endpoints.leave(k.at)
	if left <= k.margin {
		return false
	}
	for k.pause = 0; ; {
		k.at, k.turns = (k.at+1)%count, k.turns+1
		if k.turns%count == 0 {
			k.wait = min(2*k.wait, maxWait)
			pause := retryablehttp.DefaultBackoff(minPause, maxPause, k.turns/count-1, nil)
			k.pause = asked + min(retryablehttp.LinearJitterBackoff(pause/2, pause, 0, nil), left/4)
		}
		if !k.notBefore[k.at].After(now.Add(k.pause)) {
			return true
		}
	}
}

// retryAfter gives the wait that a 429 or a 503 asks for, in seconds or by a date.
func retryAfter(resp *http.Response) time.Duration {
	return max(retryablehttp.DefaultBackoff(0, 0, 0, resp), 0)
}

// triedAll reports whether, with this attempt, every endpoint has had a turn.
func (k *call) triedAll() bool { return k.turns+1 >= len(k.endpoints.urls) }

func (k *call) warnOfAllBut(endpoint string) {
	for _, m := range k.misses {
		if m.endpoint != endpoint {
			k.warner.tell(m)
		}
	}
}

// verdict is the error of a call that has ended with err.
func (k *call) verdict(ctx context.Context, err error) *Error {
	if k.worst == nil {
		k.worst = &miss{why: failure(codeUnreachable, err), answer: true}
	}
	verdict := k.worst.why.endedBy(ctx)
	verdict.unknown = k.writes() && k.connections.Load() > k.rejections
	if k.worst.answer && (!verdict.unknown || len(k.misses) == 0) {
		k.warnOfAllBut(k.worst.endpoint)
	} else {
		verdict.Message = k.misses.String()
	}
	return verdict
}
