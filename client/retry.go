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
	// Bounds on the pause between rounds of the endpoints.
	minPause = 20 * time.Millisecond
	maxPause = 500 * time.Millisecond

	// warnAfter is how long a call keeps trying before it reports its misses to [Config.Warn].
	warnAfter = defaultTimeout
)

// checkRetry records a failed attempt, and tells go-retryablehttp whether to make another.
func (k *call) checkRetry(ctx context.Context, _ *http.Response, err error) (bool, error) {
	var m *miss
	if !errors.As(err, &m) {
		return false, err
	}
	// An answer explains more than a failed connection does. Among failed connections the first explains most,
	// because the deadline may have cut the last one short.
	if k.clearest == nil || m.why.Code != codeUnreachable {
		k.clearest = m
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

// moveOn picks the endpoint of the next attempt and the pause before it, and reports whether there is time for that
// attempt. An endpoint is skipped until its Retry-After has passed.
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
	k.pause = 0
	for {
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

// verdict gives the error that the caller sees, for a call whose last attempt failed with err.
func (k *call) verdict(ctx context.Context, err error) *Error {
	if k.clearest == nil {
		k.clearest = &miss{why: failure(codeUnreachable, err), answer: true}
	}
	verdict := k.clearest.why.endedBy(ctx)
	verdict.unknown = k.writes() && k.connections.Load() > k.rejections
	if k.clearest.answer && (!verdict.unknown || len(k.misses) == 0) {
		k.warnOfAllBut(k.clearest.endpoint)
	} else {
		verdict.Message = k.misses.String()
	}
	return verdict
}
