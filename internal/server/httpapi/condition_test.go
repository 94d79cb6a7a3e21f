package httpapi

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/node"
)

func TestAWriteHappensOnlyIfAllItsConditionsHold(t *testing.T) {
	for line, write := range map[string]string{
		"POST /lists/out/append": `{"value":1,"if":`,
		"POST /txn":              `{"ops":[{"op":"append","list":"out","value":1}],"if":`,
	} {
		s := filled(t, 2)
		fails := func(conditions, found string) {
			t.Helper()
			s.do(line, write+conditions+"}").rejects(conditionFailed).has(http.StatusConflict, found)
		}
		const both = `[{"lock":"l","token":1},{"list":"a","length":2}]`
		fails(both, `"condition":0,"found":{"status":"free"}`)
		fails(`[{"lock":"l","token":0}]`, `"found":{"status":"free"}`)
		s.do("POST /locks/l/lock", `{"owner":"x","ttl":"1m"}`)
		fails(`[{"lock":"l","token":1},{"list":"a","length":3}]`, `"condition":1,"found":{"length":2}`)
		fails(`[{"list":"none","length":1}]`, `"found":{"length":0}`)
		s.do(line, write+both+"}").has(http.StatusOK, `"index":0`)

		s.fake.pass(time.Minute)
		fails(both, `"found":{"status":"free"}`)
		s.do("POST /locks/l/lock", `{"owner":"x"}`)
		fails(both, `"found":{"status":"locked","by":"x","token":2}`)
		s.do("GET /lists/out", "").is(`{"from":0,"length":1,"list":[1]}`)
	}
}

func TestAReadInATransactionTakesARange(t *testing.T) {
	s := filled(t, 6)
	s.do("POST /lists/a/trim", `{"before":2}`)
	for part, want := range map[string]string{
		``: `2,"length":6,"list":[2,3,4,5]`, `,"limit":1`: `2,"length":6,"list":[2]`, `,"from":3,"limit":2`: `3,"length":6,"list":[3,4]`,
		`,"tail":1`: `5,"length":6,"list":[5]`, `,"tail":9`: `2,"length":6,"list":[2,3,4,5]`, `,"from":9`: `9,"length":6,"list":[]`,
		`,"limit":0`: `2,"length":6,"list":[]`,
	} {
		s.do("POST /txn", `{"ops":[{"op":"read","list":"a"`+part+`}]}`).has(http.StatusOK, `[{"from":`+want+`}]`)
	}
	s.do("POST /txn", `{"ops":[{"op":"append","list":"b","value":1},{"op":"read","list":"a","from":1}]}`).
		rejects(trimmed, "'a'").has(http.StatusGone, `"first":2`)
	s.do("GET /lists/b", "").is(`{"from":0,"length":0,"list":[]}`)
}

func TestOfWritesThatRaceOnOneConditionAtSeveralNodesOneHappens(t *testing.T) {
	_, sites := startCluster(t, 3, node.Leaderless)
	for length := range 10 {
		var racers sync.WaitGroup
		var won atomic.Int64
		for _, s := range append(sites[:3:3], sites...) {
			racers.Go(func() {
				body := `{"ops":[{"op":"append","list":"a","value":1}],"if":[{"list":"a","length":` + count(length, length+1) + `}]}`
				if got := s.do("POST /txn?timeout=20s", body); got.status == http.StatusOK {
					won.Add(1)
				} else {
					got.rejects(conditionFailed)
				}
			})
		}
		racers.Wait()
		if won.Load() != 1 {
			t.Fatalf("%d writes happened at length %d", won.Load(), length)
		}
	}
}

func TestALockConditionHoldsUntilItsGrantIsGivenUp(t *testing.T) {
	s := newSite(t, Config{})
	const write = `{"value":1,"if":[{"lock":"l","token":1}]}`
	s.do("POST /locks/l/lock", `{"owner":"x","ttl":"1m"}`)
	s.fake.pass(40 * time.Second)
	s.do("POST /locks/l/renew", `{"owner":"x"}`)
	s.fake.pass(40 * time.Second)
	s.do("POST /append", write).has(http.StatusOK)
	s.do("POST /append", `{"value":1,"if":[{"lock":"other","token":1}]}`).rejects(conditionFailed, "'other' is free")
	s.do("POST /append", `{"value":1,"expect_length":0,"if":[{"lock":"l","token":1}]}`).rejects(lengthMismatch)
	s.do("POST /locks/l/unlock", `{"owner":"x"}`)
	s.do("POST /append", write).rejects(conditionFailed, "'l' is free")
	s.do("GET /list", "").is(`{"from":0,"length":1,"list":[1]}`)
}
