package httpapi

import (
	"net/http"
	"strings"
	"testing"
)

func TestAnAppendInATransactionTakesValuesAndALength(t *testing.T) {
	s := filled(t, 3)
	s.do("POST /lists/a/trim", `{"before":1}`)
	s.do("POST /txn", `{"ops":[{"op":"append","list":"a","values":[3,4],"expect_length":3},{"op":"read","list":"a"},`+
		`{"op":"append","list":"b","values":[[]],"expect_length":0},{"op":"append","list":"a","value":5,"expect_length":5}]}`).
		has(http.StatusOK, `"results":[{"index":3,"length":5},{"from":1,"length":5,"list":[1,2,3,4]},{"index":0,"length":1},{"index":5,"length":6}]}`)
	s.do("GET /lists/b", "").is(`{"from":0,"length":1,"list":[[]]}`)
}

func TestATransactionThatExpectsAnotherLengthDoesNothing(t *testing.T) {
	s := filled(t, 1)
	const start = `{"if":[{"list":"b","length":0}],"ops":[{"op":"read","list":"a","from":0},{"op":"append","list":"a","values":[1,2]},`
	for _, expected := range []string{"0", "1", "2", "4"} {
		s.do("POST /txn", start+`{"op":"append","list":"a","value":3,"expect_length":`+expected+`}]}`).
			rejects(lengthMismatch, "at op 2, the list 'a' has length 3, not "+expected).has(http.StatusConflict, `"length":3,"op":2`)
	}
	s.do("POST /txn", `{"if":[{"list":"b","length":1}],"ops":[{"op":"append","list":"a","value":1,"expect_length":0}]}`).rejects(conditionFailed)
	s.do("GET /lists/a", "").is(`{"from":0,"length":1,"list":[0]}`)
}

func TestABadAppendInATransactionIsRefused(t *testing.T) {
	s := newSite(t, Config{})
	for op, why := range map[string]string{
		`"append","values":[]`:                  "'values' is empty",
		`"append","values":1`:                   "expected an array",
		`"append","values":[1],"value":1`:       "not both",
		`"append","expect_length":0`:            "'value' is missing",
		`"append","value":1,"expect_length":-1`: "'expect_length' must be",
		`"read","values":[1]`:                   "a read takes no 'values'",
		`"read","expect_length":0`:              "a read takes no 'expect_length'",
	} {
		s.do("POST /txn", `{"ops":[{"list":"a","op":`+op+`}]}`).rejects(badRequest, why)
	}
	most := `{"ops":[{"op":"append","list":"a","values":[` + count(0, maxItems) + `]}`
	s.do("POST /txn", most+`,{"op":"read","list":"a"}]}`).rejects(tooLarge, "10000 values and reads")
	s.do("POST /txn", `{"ops":[{"op":"append","list":`+quoted(257)+`,"values":[`+strings.Repeat(quoted(300)+",", maxItems-1)+`1]}]}`).rejects(tooLarge, "name counted")
	s.do("POST /txn", most+`]}`).has(http.StatusOK, `{"index":0,"length":10000}`)
}
