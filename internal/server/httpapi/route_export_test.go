package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/internal/server/listjson"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

func exportOf(lines ...string) string {
	return strings.Join(append(append([]string{`{"export":"begin"}`}, lines...), `{"export":"end"}`), "\n")
}

func importOf(parts ...string) string { return `{"parts":[` + strings.Join(parts, ",") + `]}` }

// prepare sends requests such as "PUT /lists/a/feed {}", with the secret.
func (s *site) prepare(requests ...string) {
	s.t.Helper()
	for _, request := range requests {
		parts := append(strings.SplitN(request, " ", 3), "")
		s.do(parts[0]+" "+parts[1], parts[2], asSecret).has(http.StatusOK)
	}
}

func TestAnExportHasEachListsOutlineAndEntries(t *testing.T) {
	s := newSite(t, Config{Keys: keys(t, "secret", "", "token read a")})
	s.do("GET /export", "", asSecret).is(exportOf())
	s.prepare(`PUT /lists/f/feed {"prefix":"a<"}`, `PUT /lists/f/retention {"max_entries":5,"max_age":"24h"}`,
		`POST /lists/a<%22/append {"values":[1.10,"<\u00e9>"]}`, `POST /lists/a<%22/trim {"before":1}`,
		`POST /lists/b/append {"value":1}`, `POST /lists/b/trim {"before":1}`, `POST /lists/c/append {"value":1}`, `DELETE /lists/c`)
	a := `{"list":"a<\"","first":1,"length":2}` + "\n" + `{"list":"a<\"","index":1,"value":"<\u00e9>"}`
	s.do("GET /export", "", asSecret).is(exportOf(a, `{"list":"b","first":1,"length":1}`,
		`{"list":"f","first":0,"length":2,"retention":{"max_entries":5,"max_age":"24h"},"feed":{"prefix":"a<"}}`,
		`{"list":"f","index":0,"value":{"list":"a<\"","index":0,"value":1.10}}`,
		`{"list":"f","index":1,"value":{"list":"a<\"","index":1,"value":"<\u00e9>"}}`))
	s.do("GET /export?prefix=a", "", asSecret).is(exportOf(a))
	s.do("GET /export", "", asToken).is(exportOf(a))
	s.do("GET /export?prefix=f", "", asToken).rejects(forbidden, "not for 'f'")
	s.do("HEAD /export", "", asToken).has(http.StatusOK)
}

// largeList is more than the sockets between a node and its client hold.
func (s *site) largeList(name string) {
	for range 8 {
		s.do("POST /lists/"+name+"/append?tail=0", `{"values":[`+strings.Repeat(quoted(1<<20)+",", 3)+`0]}`).has(http.StatusOK)
	}
}

func TestAnExportIsOfOneMomentAndOnlyAFewRunAtOnce(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.exports = 1 })
	s.largeList("a")
	s.prepare(`POST /lists/z/append {"value":1}`)
	want := s.do("GET /export", "").body
	eventually(t, "the first export has ended", func() bool { return s.api.exports.used.Load() == 0 })

	slow := s.open("GET /export", nil)
	s.do("GET /export", "").rejects(busy, "1 exports")
	s.prepare(`DELETE /lists/a`, `POST /lists/z/append {"value":2}`)
	if got := s.read(slow).body; got != want {
		t.Errorf("the export has %d bytes, not %d, and ends with %q", len(got), len(want), got[max(len(got)-100, 0):])
	}
}

func TestAnExportThatFailsNeverLooksWhole(t *testing.T) {
	s := newSite(t, Config{})
	s.prepare(`POST /lists/a/append {"value":`+quoted(2*chunkBytes)+`}`, `POST /lists/b/append {"value":`+quoted(1000)+`}`)

	// A view on a failing disk finds nothing, and only the end of the read tells.
	var out bytes.Buffer
	failed := errors.New("the disk failed")
	err := listjson.WriteExport(&out, "", func(write func(rsm.View) error) error { return errors.Join(s.fake.ReadLocal(write), failed) })
	if !errors.Is(err, failed) || out.Len() == 0 || strings.Contains(out.String(), `"end"`) {
		t.Errorf("got %v after %d bytes", err, out.Len())
	}

	s.fake.with(func() {
		maps.DeleteFunc(s.fake.state.Data, func(key string, _ []byte) bool { return strings.HasPrefix(key, "Lr\x01b") })
	})
	if got, err := io.ReadAll(s.open("GET /export", nil).Body); err == nil || bytes.Contains(got, []byte(`"end"`)) {
		t.Errorf("an export that lacks an entry ends with %v", err)
	}
	s.do("GET /export?prefix=b", "").rejects(internal)
}

func TestAnImportAddsOnlyWhatIsMissingAndSetsUpAListWithItsLastEntry(t *testing.T) {
	s := newSite(t, Config{})
	const outline = `"list":"f","first":5,"length":8,"retention":{"max_entries":2,"max_age":"1500us"},"feed":{"prefix":"a"}`
	start, whole := `{`+outline+`,"index":5,"values":[5,6]}`, `{`+outline+`,"index":5,"values":[5,6,7]}`
	s.do("POST /import", `{"check":true,"parts":[`+start+`]}`).is(`{"added":2,"present":0,"dropped":0,"changed":1}`)
	s.do("GET /export", "").is(exportOf())
	s.do("POST /import", importOf(start)).is(`{"added":2,"present":0,"dropped":0,"changed":1}`)
	s.do("GET /export", "").has(http.StatusOK, `{"list":"f","first":5,"length":7}`)
	s.do("POST /import", importOf(whole)).is(`{"added":1,"present":2,"dropped":0,"changed":1}`)

	others := []string{`{"list":"a","index":2,"values":[2]}`, `{"list":"b","index":0,"first":0,"length":0}`, `{"list":"c","index":9,"first":9,"length":9}`}
	s.do("POST /import", importOf(others...)).is(`{"added":1,"present":0,"dropped":0,"changed":3}`)
	s.do("POST /import", importOf(append(others, whole)...)).is(`{"added":0,"present":3,"dropped":1,"changed":0}`)
	s.do("GET /export", "").is(exportOf(`{"list":"a","first":2,"length":3}`, `{"list":"a","index":2,"value":2}`,
		`{"list":"b","first":0,"length":0}`, `{"list":"c","first":9,"length":9}`,
		`{"list":"f","first":6,"length":8,"retention":{"max_entries":2,"max_age":"2ms"},"feed":{"prefix":"a"}}`,
		`{"list":"f","index":6,"value":6}`, `{"list":"f","index":7,"value":7}`))

	s.prepare(`POST /lists/a/append {"value":3}`)
	s.do("GET /lists/f?from=8", "").is(`{"from":8,"length":9,"list":[{"list":"a","index":3,"value":3}]}`)
}

func TestAnImportCanBeRepeatedHoweverItsAgeIsRounded(t *testing.T) {
	for _, age := range []time.Duration{1, time.Millisecond, time.Hour + 1, math.MaxInt64} {
		s := newSite(t, Config{})
		body := importOf(fmt.Sprintf(`{"list":"a","index":0,"first":0,"length":0,"retention":{"max_age":%q}}`, age))
		s.do("POST /import", body).has(http.StatusOK, `"changed":1`)
		s.do("POST /import", body).has(http.StatusOK, `"changed":0`)
	}
}

func TestAListThatHoldsSomethingElseIsRefusedByNameAndNothingChanges(t *testing.T) {
	for _, c := range []struct{ setup, part, want string }{
		{"", `"index":0,"values":[0,1.0,2]`, "its entry 1 has another value"},
		{"", `"index":0,"values":[0],"first":0,"length":1`, "its length is 2"},
		{"", `"index":2,"first":2,"length":2`, "keeps entries before index 2"},
		{"", `"index":3,"values":[3]`, "would leave a gap"},
		{"DELETE /lists/a", `"index":3,"values":[3],"first":2,"length":4`, "would leave a gap"},
		{"DELETE /lists/a", `"index":0,"values":[0,1,2]`, "its entry 0 has been trimmed or deleted"},
		{`PUT /lists/a/retention {"max_entries":9}`, `"index":2,"values":[2],"first":0,"length":3`, "has a retention"},
		{`PUT /lists/a/retention {"max_age":"1h"}`, `"index":0,"first":0,"length":3,"retention":{"max_age":"2h"}`, "has a retention"},
		{`PUT /lists/a/feed {"prefix":"x"}`, `"index":2,"values":[2]`, "is a feed"},
		{`PUT /lists/a/feed {"prefix":"x"}`, `"index":0,"first":0,"length":2`, "is a feed"},
		{`PUT /lists/a/feed {"prefix":"x"}`, `"index":0,"first":0,"length":2,"feed":{"prefix":"y"}`, "is a feed"},
	} {
		s := newSite(t, Config{})
		s.prepare(`POST /lists/a/append {"values":[0,1]}`)
		if c.setup != "" {
			s.prepare(c.setup)
		}
		before := s.do("GET /export", "").body
		for _, check := range []bool{true, false} {
			body := fmt.Sprintf(`{"check":%v,"parts":[{"list":"new","index":0,"values":[1]},{"list":"a",%s}]}`, check, c.part)
			s.do("POST /import", body).rejects(refused, "the list 'a' ", c.want)
		}
		s.do("GET /export", "").is(strings.TrimSpace(before))
	}
}

func TestAnImportOfTooManyFeedsChangesNothing(t *testing.T) {
	s := newSite(t, Config{})
	var parts []string
	for i := range 65 {
		parts = append(parts, fmt.Sprintf(`{"list":"f%d","index":0,"values":[1],"first":0,"length":1,"feed":{"prefix":"%d-"}}`, i, i))
	}
	s.do("POST /import", importOf(parts...)).rejects(refused, "'f64'", "limit")
	s.do("GET /export", "").is(exportOf())
}

func TestAnImportTakesTheRightsOfWhatItDoes(t *testing.T) {
	const plain = `"list":"my/a","index":0,"values":[1],"first":0,"length":1`
	for _, c := range []struct{ rights, part, refusal string }{
		{"read,write", plain, ""},
		{"write,trim", plain, "right to read"},
		{"read,trim", plain, "right to write"},
		{"read,write,trim", `"list":"other","index":0,"values":[1]`, "not for 'other'"},
		{"read,write", plain + `,"retention":{"max_entries":1}`, "right to trim"},
		{"read,write", plain + `,"feed":{"prefix":"my/b"}`, "right to trim"},
		{"read,write,trim", plain + `,"feed":{"prefix":"my/b"}`, ""},
		{"read,write,trim", plain + `,"feed":{"prefix":"my"}`, "not for 'my'"},
		{"read,write,trim", plain + `,"feed":{"prefix":""}`, "not for ''"},
		{"read,write", `"list":"my/a","index":7,"values":[1]`, "right to trim"},
		{"read,write,trim", `"list":"my/a","index":7,"values":[1]`, ""},
		{"read,write", `"list":"my/followed","index":0,"values":[1]`, "right to trim"},
		{"read,write,trim", `"list":"my/followed","index":0,"values":[1]`, ""},
	} {
		s := newSite(t, Config{Keys: keys(t, "secret", "", "token "+c.rights+" my/")})
		s.prepare(`PUT /lists/audit/feed {"prefix":"my/f"}`)
		got := s.do("POST /import", importOf("{"+c.part+"}"), asToken)
		if c.refusal == "" {
			got.has(http.StatusOK, `"added":1`)
			continue
		}
		got.rejects(forbidden, c.refusal)
		s.do("GET /export", "", asSecret).is(exportOf(`{"list":"audit","first":0,"length":0,"feed":{"prefix":"my/f"}}`))
	}
}

func TestABadImportIsExplained(t *testing.T) {
	s := newSite(t, Config{})
	const good = `{"list":"a","index":0,"values":[1]}`
	for body, want := range map[string]string{
		`{}`:                                  "'parts' is missing",
		importOf():                            "'parts' is empty",
		`{"check":1}`:                         "true or false",
		importOf(good, good):                  "'a' has two parts",
		importOf(`{"index":0,"values":[1]}`):  "'list' is missing",
		importOf(`{"list":"..","index":0}`):   "cannot be '..'",
		importOf(`{"list":"a","values":[1]}`): "'index' is missing",
		importOf(`{"list":"a","index":0}`):    "needs 'values'",
		importOf(`{"list":"a","index":4611686018427387904,"values":[1]}`):         "longer than",
		importOf(`{"list":"a","index":0,"first":0,"length":4611686018427387905}`): "longer than",
		importOf(`{"list":"a","index":0,"retention":{}}`):                         "'first' is missing",
		importOf(`{"list":"a","index":0,"first":0}`):                              "'length' is missing",
		importOf(`{"list":"a","index":0,"first":2,"length":1}`):                   "cannot be above",
		importOf(`{"list":"a","index":0,"first":1,"length":1}`):                   "must lie between",
		importOf(`{"list":"a","index":1,"values":[1],"first":1,"length":1}`):      "must lie between",
		importOf(`{"list":"a","index":0,"retention":{"max_entries":0}}`):          "1 or more",
		importOf(`{"list":"a","index":0,"feed":{"prefix":"\n"}}`):                 "control character",
	} {
		s.do("POST /import", body).rejects(badRequest, want)
	}
	s.do("POST /import", importOf(good, `{"list":"b","index":0,"values":[`+count(0, maxItems)+`]}`)).rejects(tooLarge, "10000 values")
	s.do("POST /import", importOf(`{"list":"b","index":0,"values":[`+quoted(1<<20+1)+`]}`)).rejects(tooLarge, "1 MiB")
	if rounds := s.fake.roundsSoFar(); rounds != 0 {
		t.Errorf("%d bad requests reached the cluster", rounds)
	}

	old := newSite(t, Config{})
	old.fake.with(func() { old.fake.status.Format, old.fake.state.ClusterFormat = 2, 2 })
	old.do("POST /import", importOf(good)).rejects(upgrading, "an import needs format 3")
	_, _ = old.fake.Invoke(t.Context(), list.Append("a", []byte("1")))
	old.do("GET /export", "").has(http.StatusOK, `"value":1`)
}
