package httpapi

import (
	"testing"
	"time"

	"paxosd/internal/server/service"
	"paxosd/rsm/lock"
)

func TestALockHasOneHolderAndGrowingTokens(t *testing.T) {
	s := newSite(t, Config{})
	const a, b = `{"owner":"a \"1\""}`, `{"owner":"b"}`
	const heldByA = `{"status":"locked","by":"a \"1\"",`
	s.do("GET /locks/l", "").is(`{"status":"free"}`)
	s.do("POST /locks/l/unlock", a).rejects(notHolder, "is free").has(409, `{"status":"free",`)
	s.do("POST /locks/l/lock", a).is(`{"status":"ok","token":1}`)
	s.do("POST /locks/l/lock", a).rejects(locked).has(409, heldByA)
	s.do("POST /locks/l/lock", b).rejects(locked).has(409, heldByA)
	s.do("POST /locks/l/renew", b).rejects(notHolder).has(409, heldByA)
	s.do("POST /locks/l/unlock", b).rejects(notHolder).has(409, heldByA)
	s.do("POST /locks/l/renew", a).is(`{"status":"ok"}`)
	s.do("GET /locks/l", "").is(heldByA + `"token":1}`)
	s.do("POST /locks/l/unlock", a).is(`{"status":"ok"}`)
	s.do("POST /locks/l/lock", b).is(`{"status":"ok","token":2}`)
}

func TestTheTTLInTheBodyIsTheLease(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /locks/l/lock", `{"owner":"a","ttl":"1h"}`).has(200)
	s.do("GET /locks/l", "").has(200, `"locked"`)
	s.do("POST /locks/l/renew", `{"owner":"a","ttl":"1ns"}`).has(200)
	s.do("POST /locks/l/lock", `{"owner":"b","ttl":"1ns"}`).has(200)
	s.do("POST /locks/l/renew", `{"owner":"b"}`).rejects(notHolder, "lease ran out")
}

// Otherwise the holder could renew, through a node with a slower clock, a lock
// that a reader has seen free.
func TestAReaderSeesALeaseEndOnlyThroughTheLog(t *testing.T) {
	s := newSite(t, Config{})
	s.fake.with(func() {
		s.fake.state.Now = time.Now().Add(-time.Hour)
		_, _ = s.fake.state.Apply(service.Machine, lock.Lock("l", "a", time.Minute))
	})
	s.do("GET /locks/l", "").is(`{"status":"free"}`)
	s.fake.with(func() {
		if state := lock.Get(&s.fake.state, "l"); state.Held() {
			t.Errorf("the store still has %+v", state)
		}
	})
}
