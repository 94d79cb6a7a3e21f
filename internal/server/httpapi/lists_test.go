package httpapi

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"paxosd/rsm/list"
)

func TestAnAppendAnswersWithTheListJustAfterIt(t *testing.T) {
	s := newSite(t, Config{})
	s.do("GET /list", "").is(`{"from":0,"length":0,"list":[]}`)
	s.do("POST /append", `{"value": 1}`).is(`{"index":0,"length":1,"slot":1,"from":0,"list":[1]}`)
	s.do("POST /append", `{"values": [2, [3]]}`).is(`{"index":1,"length":3,"slot":2,"from":0,"list":[1,2,[3]]}`)
	s.do("POST /append?tail=0", `{"value": null}`).is(`{"index":3,"length":4,"slot":3,"from":4,"list":[]}`)
	s.do("POST /append?tail=2", `{"value": 5}`).is(`{"index":4,"length":5,"slot":4,"from":3,"list":[null,5]}`)
	s.do("POST /append?from=2", `{"value": 6}`).is(`{"index":5,"length":6,"slot":5,"from":2,"list":[[3],null,5,6]}`)
	s.do("POST /append?from=9", `{"value": 7}`).is(`{"index":6,"length":7,"slot":6,"from":9,"list":[]}`)
	s.do("GET /lists/default?tail=1", "").is(`{"from":6,"length":7,"list":[7]}`)
}

func TestValuesComeBackAsTheyWereSent(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /append", `{"values": [9007199254740993, 1e400, 1.10, -0, "<\u00e9é\/>", { "b": 1, "a": [ ], "b": " " }]}`)
	s.do("GET /list", "").is(`{"from":0,"length":6,"list":[9007199254740993,1e400,1.10,-0,"<\u00e9é\/>",{"b":1,"a":[],"b":" "}]}`)
}

func TestExpectLengthAppendsOnlyAtThatLength(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /append", `{"value": 0, "expect_length": 1}`).rejects(lengthMismatch, "length 0, not 1").has(409, `"length":0`)
	s.do("POST /append", `{"expect_length": 0, "values": [1, 2]}`).has(200, `"list":[1,2]`)
	s.do("POST /append", `{"value": 3, "expect_length": 0}`).rejects(lengthMismatch).has(409, `"length":2`)
	s.do("GET /list", "").has(200, `"list":[1,2]`)
}

func TestAReadGivesTheRangeAskedFor(t *testing.T) {
	const length, most = 30_000, "9223372036854775807" // several chunks
	s := newSite(t, Config{})
	for i := 0; i < length; i += maxItems {
		s.do("POST /append", `{"values":[`+count(i, i+maxItems)+`]}`).has(200, `"list":[`+count(i+maxItems-1000, i+maxItems)+`]`)
	}
	for query, want := range map[string][2]int{
		"": {0, length}, "from=29998": {29998, length}, "from=5&limit=2": {5, 7}, "limit=0": {0, 0},
		"from=30000": {length, length}, "from=40000": {40000, 40000}, "from=9&limit=20001": {9, 20010},
		"tail=3&limit=1": {29997, 29998}, "tail=" + most: {0, length}, "from=29999&limit=" + most: {29999, length},
	} {
		s.do("GET /list?"+query, "").is(fmt.Sprintf(`{"from":%d,"length":%d,"list":[%s]}`, want[0], length, count(want[0], want[1])))
	}
}

func TestOnlyALocalReadSkipsTheCluster(t *testing.T) {
	s := newSite(t, Config{})
	for query, want := range map[string]int{"": 1, "consistency=linearizable": 1, "consistency=local": 0} {
		before := s.fake.roundsSoFar()
		s.do("GET /list?"+query, "").has(http.StatusOK)
		if got := s.fake.roundsSoFar() - before; got != want {
			t.Errorf("%q took %d rounds", query, got)
		}
	}
}

func TestANameMeansTheSameInAPathAndInABody(t *testing.T) {
	s := newSite(t, Config{})
	for i, name := range []string{"a", "A", "a/b", "a%2Fb", "a b", "a+b", "é/😀", "100%", "append", "a?b#c", strings.Repeat("n", 255)} {
		path := "/lists/" + url.PathEscape(name)
		s.do("POST "+path+"/append", fmt.Sprintf(`{"value":%d}`, i)).has(200, `"length":1,`)
		s.do("GET "+path, "").has(200, fmt.Sprintf(`"list":[%d]`, i))
		s.do("POST /txn", fmt.Sprintf(`{"ops":[{"op":"read","list":"%s"}]}`, name)).has(200, fmt.Sprintf(`"list":[%d]`, i))
	}
	s.do("GET /list", "").has(200, `"length":0`)
}

func TestATxnIsOneStepAndReadsItsOwnAppends(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /txn", `{"ops":[{"op":"read","list":"a"}, {"op":"append","list":"a","value":null},
		{"op":"read","list":"a"}, {"value":[2],"list":"a","op":"append"}, {"op":"read","list":"b"}]}`).is(
		`{"slot":1,"results":[{"from":0,"length":0,"list":[]},{"index":0,"length":1},` +
			`{"from":0,"length":1,"list":[null]},{"index":1,"length":2},{"from":0,"length":0,"list":[]}]}`)
}

func TestLargeValuesAreStreamedWhole(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.largeValues = 1 })
	var values []string
	for _, size := range []int{2, chunkBytes - 1, chunkBytes, chunkBytes + 1, 2, 3 * chunkBytes, 3 * chunkBytes, 2} {
		values = append(values, quoted(size))
		s.do("POST /append", `{"value":`+quoted(size)+`}`).has(200, `"list":[`+strings.Join(values, ",")+"]}\n")
	}
	whole := `{"from":0,"length":8,"list":[` + strings.Join(values, ",") + `]}`
	s.do("GET /list", "").is(whole)
	read := `{"op":"read","list":"default"}`
	s.do("POST /txn", `{"ops":[`+read+`,`+read+`]}`).is(`{"slot":9,"results":[` + whole + `,` + whole + `]}`)
}

func TestTheDefaultReplyHoldsExactlyWhatFitsInAMebibyte(t *testing.T) {
	s := newSite(t, Config{})
	for _, step := range []struct{ size, from int }{{windowBytes - 3, 0}, {2, 0}, {2, 1}, {windowBytes, 3}, {2, 4}, {windowBytes - 2, 5}} {
		s.do("POST /append", `{"value":`+quoted(step.size)+`}`).has(200, fmt.Sprintf(`"from":%d,`, step.from))
	}
}

// A repeated request asks for the window of an old length, on a node whose cache
// may be in any state.
func TestTheCacheAgreesWithASliceInAnyOrderOfRequests(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	fake := newFakeNode()
	api := newAPI(fake, Config{}, defaultLimits)
	cache := &api.windows
	var model [][]byte
	for step := range 300 {
		values := make([][]byte, []int{1, 1, 1, 30, 400, 1500}[random.IntN(6)])
		for i := range values {
			values[i] = fmt.Appendf(nil, "%d", len(model)+i)
			if step/75%2 == 1 && len(values) == 1 {
				values[i] = []byte(quoted(2 + random.IntN(windowBytes>>random.IntN(6)-2)))
			}
		}
		model = append(model, values...)
		if _, err := fake.Invoke(t.Context(), list.Append("a", values...)); err != nil {
			t.Fatal(err)
		}
		for range random.IntN(4) {
			length := len(model) - random.IntN(min(len(model), []int{1, 1, 5, 3000}[random.IntN(4)]))
			want := length - 1
			for size := len(model[want]); want > 0 && length-want < windowEntries; want-- {
				size += 1 + len(model[want-1])
				if size > windowBytes {
					break
				}
			}
			from, err := api.window("a", uint64(length))
			if err != nil || from != uint64(want) {
				t.Fatalf("step %d: the window of %d starts at %d, want %d (%v)", step, length, from, want, err)
			}
			got, next := cache.copy(nil, "a", from, uint64(length))
			var text []byte
			for _, value := range model[from:next] {
				text = asElement(text, 0, value)
			}
			if string(got) != string(text) || len(got) > 2*chunkBytes || len(cache.find("a").text) > maxCachedBytes {
				t.Fatalf("step %d: entries %d to %d are wrong, or take too much room", step, from, next)
			}
		}
	}
}

func TestADefaultReplyReadsLittleOfALongList(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /append", `{"values":[`+count(0, maxItems)+`]}`)
	s.fake.with(func() { s.fake.state.BytesRead = 0 })
	s.do("POST /append", `{"value":10000}`).has(200, `"list":[`+count(9001, 10001)+`]`)
	s.fake.with(func() {
		if read := s.fake.state.BytesRead; read > 100 {
			t.Errorf("read %d bytes of the store", read)
		}
	})
}

func TestTheCacheHoldsOnlySoManyLists(t *testing.T) {
	s := newSite(t, Config{})
	for i := range 4 * maxCachedLists {
		s.do(fmt.Sprintf("POST /lists/%d/append", i%(2*maxCachedLists)), `{"value":1}`).has(200, `"list":[1`+strings.Repeat(",1", i/(2*maxCachedLists))+`]`)
	}
	s.api.windows.mu.Lock()
	defer s.api.windows.mu.Unlock()
	if got := len(s.api.windows.byName); got != maxCachedLists {
		t.Errorf("%d lists are cached", got)
	}
}
