package httpapi

import (
	"net/http"
	"testing"

	"paxosd/node"
)

func TestAnAppendThatIsRepeatedAfterATrimGetsItsFirstIndexAndLength(t *testing.T) {
	_, sites := startCluster(t, 2, node.Leaderless)
	const key, body, place = "Idempotency-Key: k", `{"values":[2,3]}`, `{"index":2,"length":4,`
	sites[0].do("POST /lists/a/append", `{"values":[0,1]}`)
	sites[0].do("POST /lists/a/append", body, key).has(http.StatusOK, place, `"list":[0,1,2,3]`)
	sites[0].do("POST /lists/a/append", `{"values":[4,5]}`)
	for _, c := range [][2]string{{"3", `"from":3,"list":[3]}`}, {"5", `"from":4,"list":[]}`}} {
		sites[0].do("POST /lists/a/trim", `{"before":`+c[0]+`}`).has(http.StatusOK)
		for _, s := range sites { // only the first has the list's end cached
			s.do("POST /lists/a/append", body, key).has(http.StatusOK, place, c[1])
		}
	}
	sites[0].do("DELETE /lists/a", "").is(`{"first":6,"length":6}`)
	sites[1].do("POST /lists/a/append?from=0", body, key).has(http.StatusOK, place, `"trimmed":true`)
	sites[1].do("GET /lists", "").is(`{"lists":[],"next":null}`)
}

func TestARepeatedRequestDropsNothingMore(t *testing.T) {
	_, sites := startCluster(t, 1, node.Leaderless)
	s := sites[0]
	requests := [][3]string{
		{"PUT /lists/a/retention", `{"max_entries":1}`, `{"max_entries":1}`},
		{"POST /lists/a/trim", `{"before":0}`, `{"first":0,"length":0}`},
		{"DELETE /lists/a", "", `{"first":0,"length":0}`},
	}
	for range 2 {
		for _, r := range requests {
			s.do(r[0], r[1], "Idempotency-Key: "+r[0]).is(r[2])
		}
		s.do("POST /lists/a/trim", `{"before":2}`, "Idempotency-Key: early").rejects(refused, "length 0")
		s.do("POST /lists/a/append", `{"values":[0,1]}`).has(http.StatusOK)
	}
	s.do("DELETE /lists/b", "", "Idempotency-Key: DELETE /lists/a").rejects(keyReused)
	s.do("GET /lists/a", "").is(`{"from":0,"length":4,"list":[0,1,0,1]}`)
	s.do("GET /lists/a/retention", "").is(`{}`)
}

func TestConditionsAreJudgedOnceForOneKey(t *testing.T) {
	_, sites := startCluster(t, 1, node.Leaderless)
	s := sites[0]
	const atZero, atOne = `{"value":0,"if":[{"list":"a","length":0}]}`, `{"value":1,"if":[{"list":"a","length":1}]}`
	for range 2 { // in the second round, each condition would come out the other way
		s.do("POST /lists/a/append", atOne, "Idempotency-Key: false").rejects(conditionFailed).has(http.StatusConflict, `"found":{"length":0}`)
		s.do("POST /lists/a/append", atZero, "Idempotency-Key: true").has(http.StatusOK, `"index":0`)
	}
	s.do("POST /lists/a/append", `{"value":0}`, "Idempotency-Key: true").rejects(keyReused)
	s.do("GET /lists/a", "").is(`{"from":0,"length":1,"list":[0]}`)
}
