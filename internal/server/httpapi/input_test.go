package httpapi

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"paxosd/internal/server/input"
)

func utf16LE(text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = append(raw, byte(unit), byte(unit>>8))
	}
	return string(raw)
}

func TestBodiesAreReadAsPeopleSendThem(t *testing.T) {
	s := newSite(t, Config{})
	const body, want = "{\r\n  \"value\": \"a+b=c&é%20😀\"\r\n}\r\n", `"list":["a+b=c&é%20😀"]`
	for _, contentType := range []string{"application/json", "application/x-www-form-urlencoded", "text/plain; charset=utf-16", ""} {
		for _, raw := range []string{body, "\uFEFF" + body, utf16LE(body), utf16LE("\uFEFF" + body)} {
			s.do("POST /append?tail=1", raw, "Content-Type: "+contentType).has(200, want)
		}
	}
	s.do("POST /append?tail=1", body, "Expect: 100-continue").has(200, want)
	for _, padding := range []int{0, smallBodyBytes - len(body), smallBodyBytes + 1 - len(body), maxBodyBytes - len(body)} {
		padded := strings.Repeat(" ", padding) + body
		s.do("POST /append?tail=1", padded).has(200, want)
		s.read(s.open("POST /append?tail=1", chunked(padded))).has(200, want)
	}
}

// chunked hides the length of a body.
func chunked(body string) io.Reader { return io.MultiReader(strings.NewReader(body)) }

var badBodies = []struct{ path, body, cause string }{
	{"/append", "", "the body is empty"},
	{"/append", "\uFEFF\r\n", "the body is empty"},
	{"/append", "3", "expected an object, found '3'"},
	{"/append", "value=3", "expected an object"},
	{"/append", "'{value:3}'", "expected an object"},
	{"/append", "{}", "'value' is missing"},
	{"/append", `{"expect_length":0}`, "'value' is missing"},
	{"/append", `{"value":hello}`, "double quotes"},
	{"/append", `{"value":1`, "the end of the text"},
	{"/append", `{"Value":1}`, "unknown field 'Value'"},
	{"/append", `{"value":1,"expected_length":0}`, "unknown field 'expected_length'"},
	{"/append", `{"value":1,"valu\u0065":2}`, "'value' is repeated"},
	{"/append", `{"value":1,"values":[2]}`, "not both"},
	{"/append", `{"values":[1],"value":2}`, "not both"},
	{"/append", `{"values":[]}`, "'values' is empty"},
	{"/append", `{"values":1}`, "expected an array"},
	{"/append", "{\"value\":1}\n{\"value\":2}", "line 2, column 1: trailing data"},
	{"/append", "{\"value\":\"\xE9\"}", "not valid UTF-8"},
	{"/append", `{"value":"\ud800"}`, "surrogate"},
	{"/append", `{"value":1,"expect_length":-1}`, "whole number"},
	{"/append", `{"value":1,"expect_length":0.5}`, "whole number"},
	{"/append", `{"value":1,"expect_length":"0"}`, "whole number"},
	{"/append", `{"value":1,"expect_length":null}`, "whole number"},
	{"/append", `{"value":1,"expect_length":18446744073709551616}`, "whole number"},
	{"/append", `{"value":` + strings.Repeat("[", 101) + strings.Repeat("]", 101) + `}`, "nested more than 100"},
	{"/txn", `{}`, "'ops' is missing"},
	{"/txn", `{"ops":[]}`, "'ops' is empty"},
	{"/txn", `{"ops":[["append","a",1]]}`, "expected an object"},
	{"/txn", `{"ops":[{"op":"append","list":"default","value":1},{"list":"a"}]}`, "'op' is missing"},
	{"/txn", `{"ops":[{"op":"delete","list":"a"}]}`, "append or read, not 'delete'"},
	{"/txn", `{"ops":[{"op":"read"}]}`, "'list' is missing"},
	{"/txn", `{"ops":[{"op":"read","list":""}]}`, "'list' is empty"},
	{"/txn", `{"ops":[{"op":"read","list":".."}]}`, "cannot be '..'"},
	{"/txn", `{"ops":[{"op":"read","list":"a\n"}]}`, "control character"},
	{"/txn", `{"ops":[{"op":"read","list":1}]}`, "expected a string"},
	{"/txn", `{"ops":[{"op":"read","list":` + quoted(258) + `}]}`, "256 bytes"},
	{"/txn", `{"ops":[{"op":"append","list":"a"}]}`, "'value' is missing"},
	{"/txn", `{"ops":[{"op":"read","list":"a","value":null}]}`, "takes no 'value'"},
	{"/txn", `{"ops":[{"op":"read","list":"a","list":"b"}]}`, "'list' is repeated"},
	{"/locks/a/lock", `{"ttl":"1s"}`, "'owner' is missing"},
	{"/locks/a/lock", `{"owner":""}`, "'owner' is empty"},
	{"/locks/a/lock", `{"owner":` + quoted(258) + `}`, "256 bytes"},
	{"/locks/a/lock", `{"owner":"a","ttl":30}`, "expected a string"},
	{"/locks/a/lock", `{"owner":"a","ttl":"30"}`, "with its unit"},
	{"/locks/a/renew", `{"owner":"a","ttl":"0s"}`, "above zero"},
	{"/locks/a/renew", `{"owner":"a","ttl":"-1s"}`, "above zero"},
	{"/locks/a/unlock", `{"owner":"a","ttl":"1s"}`, "unknown field 'ttl'"},
	{"/members", `{"address":"h:1"}`, "'id' is missing"},
	{"/members", `{"id":"a b","address":"h:1"}`, "column 12"},
	{"/members", `{"id":"n4","address":"h"}`, "column 25"},
	{"/members", `{"id":"n4","address":"h:1","weight":-1}`, "whole number"},
	{"/members", `{"id":"n4","address":"h:1","weight":4294967297}`, "too large"},
}

var badTargets = map[string]string{
	"GET /list?form=1":                       "unknown query parameter 'form'; this route takes ?from=0,",
	"GET /list?consistancy=local":            "?consistency=local",
	"GET /list?consistency=strong":           "linearizable or local, not 'strong'",
	"GET /list?consistency":                  "linearizable or local",
	"GET /list?from=-1":                      "whole number",
	"GET /list?from=1;limit=2":               "whole number",
	"GET /list?limit=1e3":                    "whole number",
	"GET /list?tail=":                        "whole number",
	"GET /list?from=1&from=1":                "repeated",
	"GET /list?from=1&tail=1":                "give one",
	"GET /list?from=%zz":                     "bad % escape",
	"GET /list?timeout=5":                    "with its unit",
	"GET /list?timeout=0s":                   "above zero",
	"GET /list?timeout=11m":                  "at most 10m",
	"GET /list?redirect=1":                   "true or false",
	"GET /status?pretty":                     "takes none",
	"GET /lists/%FF":                         "not valid UTF-8",
	"GET /lists/a%00":                        "control character",
	"GET /lists/%2E":                         "cannot be '.'",
	"GET /lists//watch":                      "is empty",
	"GET /locks/" + strings.Repeat("n", 256): "256 bytes",
}

// unharmed checks that no request has reached the node, and that the next does.
func (s *site) unharmed(headers ...string) {
	s.t.Helper()
	if rounds := s.fake.roundsSoFar(); rounds != 0 {
		s.t.Errorf("%d requests reached the node", rounds)
	}
	s.do("POST /append", `{"value":1}`, headers...).has(200, `"length":1,`)
	eventually(s.t, "every quota is free", func() bool {
		return s.api.requests.used.Load() == 0 && s.api.bodyBytes.used.Load() == 0 && len(s.api.largeValues) == 0
	})
}

func TestBadInputGetsItsCauseAndChangesNothing(t *testing.T) {
	s := newSite(t, Config{})
	for _, bad := range badBodies {
		s.do("POST "+bad.path, bad.body).rejects(badRequest, bad.cause, `a correct body is {"`)
	}
	for line, cause := range badTargets {
		s.do(line, "").rejects(badRequest, cause)
	}
	const body = `{"value":1}`
	s.do("POST /append", body, "Idempotency-Key: ").rejects(badRequest, "is empty")
	s.do("POST /append", body, "Idempotency-Key: "+strings.Repeat("k", 256)).rejects(badRequest, "256 bytes")
	s.do("POST /append", body, "Idempotency-Key: \xFF").rejects(badRequest, "UTF-8")
	s.do("POST /append", body, "Idempotency-Key: a", "Idempotency-Key: b").rejects(badRequest, "repeated")
	s.do("POST /append", body, "Content-Encoding: gzip").rejects(unsupportedEncoding, "uncompressed")
	s.do("GET /list", `{"from":1}`).rejects(badRequest, "takes no body")
	s.do("GET /watch", "", "Last-Event-ID: x").rejects(badRequest, "Last-Event-ID")
	s.do("POST /apend", body).rejects(notFound, "'/apend'", "POST /append")
	s.do("BREW /list", "").rejects(methodNotAllowed, "takes GET")
	if got := s.do("GET /append", "").rejects(methodNotAllowed, "takes POST").header.Get("Allow"); got != "POST" {
		t.Errorf("Allow is %q", got)
	}

	// What arrived is a whole request by itself, but is not what was promised.
	conn := s.dial("POST /append HTTP/1.1\r\nHost: localhost\r\nContent-Length: 20\r\n\r\n%s", body)
	_ = conn.(*net.TCPConn).CloseWrite()
	s.answer(conn, "POST", "/append").rejects(badRequest, "cut short")
	s.unharmed()
}

func TestSizeLimitsAreExact(t *testing.T) {
	s := newSite(t, Config{})
	ops := func(n int) string {
		return `{"ops":[` + strings.Repeat(`{"op":"read","list":"a"},`, n-1) + `{"op":"read","list":"a"}]}`
	}
	s.do("POST /append", `{"value":`+quoted(input.MaxValueBytes+1)+`}`).rejects(tooLarge, "1048577 bytes")
	s.do("POST /txn", `{"ops":[{"op":"append","list":"a","value":`+quoted(input.MaxValueBytes+1)+`}]}`).rejects(tooLarge, "1 MiB")
	s.do("POST /append", `{"values":[`+count(0, maxItems+1)+`]}`).rejects(tooLarge, "10000 values")
	s.do("POST /txn", ops(maxItems+1)).rejects(tooLarge, "10000 ops")
	s.read(s.open("POST /append", chunked(`{"value":1}`+strings.Repeat(" ", maxBodyBytes-10)))).rejects(tooLarge, "4 MiB")
	unsent := s.dial("POST /append HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", maxBodyBytes+1)
	s.answer(unsent, "POST", "/append").rejects(tooLarge, "4194305 bytes")

	// Such text is half as long again in UTF-8.
	wide := `"` + strings.Repeat("一", 300_000) + `"`
	s.do("POST /append", utf16LE(`{"values":[`+strings.Repeat(wide+",", 5)+wide+`]}`)).rejects(tooLarge, "as UTF-8")
	s.unharmed()

	s.do("POST /append?tail=0", `{"value":`+quoted(input.MaxValueBytes)+`}`).has(200)
	s.do("POST /append?tail=0", `{"values":[`+count(0, maxItems)+`]}`).has(200)
	s.do("POST /append?tail=0", `{"value":1}`, "Idempotency-Key: "+strings.Repeat("k", 255)).has(200)
	s.do("POST /txn", ops(maxItems)).has(200)
}

func FuzzAnyBodyIsServedOrRefusedInJSON(f *testing.F) {
	for _, bad := range badBodies {
		f.Add([]byte(bad.body))
	}
	for _, good := range []string{`{"values":[1, {"a": "b"}],"expect_length":0}`, txnExample, memberExample, `{"owner":"a","ttl":"1s"}`} {
		f.Add([]byte(good))
		f.Add([]byte(utf16LE(good)))
	}
	fake := newFakeNode()
	api := newAPI(fake, Config{}, defaultLimits)
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, path := range []string{"/append?from=0", "/txn", "/locks/a/lock", "/locks/a/unlock", "/members"} {
			*fake = *newFakeNode()
			w := httptest.NewRecorder()
			api.ServeHTTP(w, httptest.NewRequest("POST", path, bytes.NewReader(body)))
			text, _ := input.Decode(body)
			switch refused := w.Code == http.StatusBadRequest || w.Code == http.StatusRequestEntityTooLarge; {
			case !json.Valid(w.Body.Bytes()) || !utf8.Valid(w.Body.Bytes()) || w.Code >= http.StatusInternalServerError:
				t.Fatalf("%s: got %d %s", path, w.Code, w.Body)
			case refused != (fake.rounds == 0) || (!refused && !json.Valid(text)):
				t.Fatalf("%s: got %d after %d rounds", path, w.Code, fake.rounds)
			case w.Code == http.StatusOK && path == "/append?from=0":
				checkAppended(t, text, w.Body.Bytes())
			}
		}
	})
}

// checkAppended compares the reply to a first append with what encoding/json
// finds in its body.
func checkAppended(t *testing.T, body, reply []byte) {
	var sent, got struct{ Value, Values, List json.RawMessage }
	if json.Unmarshal(body, &sent) != nil || json.Unmarshal(reply, &got) != nil {
		t.Fatalf("sent %s, got %s", body, reply)
	}
	if sent.Values == nil {
		sent.Values = []byte("[" + string(sent.Value) + "]")
	}
	var want bytes.Buffer
	if err := json.Compact(&want, sent.Values); err != nil || want.String() != string(got.List) {
		t.Fatalf("sent %s, got %s", body, reply)
	}
}

func FuzzAnAcceptedQueryLosesNoParameter(f *testing.F) {
	f.Add("from=1&limit=%32&consistency=local&timeout=1.5s&redirect=true")
	for line := range badTargets {
		_, raw, _ := strings.Cut(line, "?")
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := parseQuery(raw, listParams)
		if err != nil {
			return
		}
		values, err := url.ParseQuery(raw)
		for i, name := range paramNames {
			if given := q.given&(1<<i) != 0; given != (len(values[name]) == 1) {
				t.Fatalf("%s is %q, and given is %v", name, values[name], given)
			}
			delete(values, name)
		}
		if from, to := q.of(0, 10); err != nil || len(values) > 0 || to < from || (to > from && to > 10) || q.timeout <= 0 {
			t.Fatalf("got %+v; net/url has %v more, and %v", q, values, err)
		}
	})
}
