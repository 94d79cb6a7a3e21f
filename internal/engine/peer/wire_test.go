package peer

import (
	"bytes"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// A filler sets every field of a value, whatever fields its type has come to have.
type filler struct {
	*rand.Rand
	odd bool // also use zeros and names that need escapes
}

func (f filler) fill(v reflect.Value) {
	if f.odd && f.IntN(5) == 0 {
		return
	}
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			f.fill(v.Field(i))
		}
	case reflect.Slice:
		size := f.IntN(4)
		if !f.odd {
			size++
		}
		v.Set(reflect.MakeSlice(v.Type(), size, size))
		for i := range size {
			f.fill(v.Index(i))
		}
	case reflect.String:
		names := []string{"n1#5f3a", "n2#", "[::1]:7701", "a b", `q"`, `b\`, "<&>", "é\u2028", "\n", strings.Repeat("x", 300)}
		if !f.odd {
			names = names[:4]
		}
		v.SetString(names[f.IntN(len(names))])
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(1 + f.Int64N(100))
	default:
		v.SetUint([]uint64{1, 10, math.MaxUint64, f.Uint64() | 1}[f.IntN(4)])
	}
}

func (f filler) message(kind paxos.Body) paxos.Message {
	body := reflect.New(reflect.TypeOf(kind)).Elem()
	f.fill(body)
	return paxos.Message{
		Cluster: "c", From: "n1#a", To: "n2#b", Address: "h:1",
		First: paxos.Slot(f.IntN(100)), Body: body.Interface().(paxos.Body),
	}
}

func mustEncode(t testing.TB, messages ...paxos.Message) []byte {
	t.Helper()
	line, err := appendBatch(nil, messages)
	if err != nil {
		t.Fatal(err)
	}
	return line
}

func TestCoderAgreesWithEncodingJSONOnEveryFieldOfEveryKind(t *testing.T) {
	var p parser
	for seed := range uint64(3000) {
		f := filler{rand.New(rand.NewPCG(seed, 0)), seed%2 == 0}
		messages := make([]paxos.Message, 1+f.IntN(3))
		for i := range messages {
			messages[i] = f.message(bodies[f.IntN(len(bodies))])
		}
		got, _ := appendBatch([]byte("before"), messages)
		want, _ := marshalBatch([]byte("before"), messages)
		if !bytes.Equal(got, want) {
			t.Fatalf("seed %d: layout.go does not match the JSON tags:\n got %s\nwant %s", seed, got, want)
		}
		parsed, err := p.parse(got[len("before"):])
		clear(got) // the messages must not depend on it
		if diff := cmp.Diff(messages, parsed, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatalf("seed %d: %v\n%s", seed, err, diff)
		}
	}
}

func TestOnlyRareKindsNeedReflection(t *testing.T) {
	f := filler{Rand: rand.New(rand.NewPCG(1, 0))}
	var slow []string
	for _, kind := range bodies {
		if !new(parser).parseQuickly(mustEncode(t, f.message(kind))) {
			slow = append(slow, kind.Kind())
		}
	}
	if want := []string{"trimmed", "handover", "hello", "welcome", "recall", "recalled", "twin"}; !slices.Equal(slow, want) {
		t.Errorf("%q need reflection, want %q", slow, want)
	}
}

const fetchLine = `{"cluster":"c","from":"n1#a","to":"n2#b","address":"h:1","messages":[{"first":3,"kind":"fetch","body":{"from":9}}]}` + "\n"

func TestVersionOneOfTheWireStaysAsItIs(t *testing.T) {
	const want = `{"cluster":"9c0d12e4b6785f3a","from":"n1#5f3a9c0d12e4b678","to":"n2#12e4b6785f3a9c0d","address":"127.0.0.1:7701",` +
		`"messages":[{"first":4,"kind":"accept","body":{"ballot":{"round":7,"member":"n1#5f3a9c0d12e4b678","boot":2},"slot":4,` +
		`"value":{"id":{"origin":"n1#5f3a9c0d12e4b678","boot":2,"seq":4},"data":"BCM="},"first":4}}]}` + "\n"
	if got := mustEncode(t, accept(4, 2)); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestAnyOtherSpellingOfALineMeansTheSame(t *testing.T) {
	want := []paxos.Message{{Cluster: "c", From: "n1#a", To: "n2#b", Address: "h:1", First: 3, Body: paxos.Fetch{From: 9}}}
	for _, edit := range [][2]string{
		{"", ""}, {`:9`, `: 9`}, {`:9`, `:9,"added":[1]`}, {`n1#a`, `n1\u0023a`}, {"\n", "\r\n"},
		{`"first":3,"kind":"fetch"`, `"kind":"fetch","first":3`},
	} {
		got, err := new(parser).parse([]byte(strings.Replace(fetchLine, edit[0], edit[1], 1)))
		if err != nil || !cmp.Equal(got, want) {
			t.Errorf("with %q: %v, %v", edit[1], got, err)
		}
	}
}

func TestWrongLineEndsTheStreamAndDeliversNoPartOfItself(t *testing.T) {
	for _, edit := range [][2]string{
		{`:9`, `:09`}, {`:9`, `:-9`}, {`:9`, `:9.5`}, {`:9`, `:18446744073709551616`}, {`:9`, `:`},
		{`"n1#a"`, `""`}, {`fetch`, `fetched`}, {`}]`, `},]`}, {`}]`, `},{"kind":"new"}]`}, {"\n", "}\n"},
		{`{"first":3,"kind":"fetch","body":{"from":9}}`, ``},
	} {
		delivered := 0
		stream := fetchLine + strings.Replace(fetchLine, edit[0], edit[1], 1) + fetchLine
		err := receive(strings.NewReader(stream), func(m []paxos.Message) { delivered += len(m) })
		if err == nil || delivered != 1 {
			t.Errorf("with %q: %d delivered, error %v", edit[1], delivered, err)
		}
	}
}

func TestStreamCutAtAnyByteDeliversOnlyWholeLines(t *testing.T) {
	stream := fetchLine + "\n" + fetchLine
	for size := range len(stream) + 1 {
		delivered := 0
		err := receive(iotest.OneByteReader(strings.NewReader(stream[:size])), func(m []paxos.Message) {
			if m[0].Body.Kind() != "arriving" {
				delivered += len(m)
			}
		})
		if want := strings.Count(stream[:size], "}\n"); err != nil || delivered != want {
			t.Fatalf("cut at %d: %d delivered, want %d; error %v", size, delivered, want, err)
		}
	}
}

func TestOverlongLineIsRefused(t *testing.T) {
	err := receive(bytes.NewReader(make([]byte, maxLineBytes+socketBuffer)), nil)
	if err == nil || !strings.Contains(err.Error(), "longer than") {
		t.Errorf("got %v", err)
	}
}

func TestLineHoldsOneEnvelopeAndIsBounded(t *testing.T) {
	small, large, other := accept(1, 1), accept(2, batchBytes), accept(3, 1)
	other.To = "n3#c"
	for want, messages := range map[int][]paxos.Message{
		1: {small, other, small}, 2: {small, large, small}, 3: {small, small, small},
	} {
		if got := batchLength(messages); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}

func TestParserRemembersFewNames(t *testing.T) {
	var p parser
	for i := range 10 * maxNames {
		from := strings.Repeat("n", i+1)
		got, err := p.parse([]byte(strings.Replace(fetchLine, "n1#a", from, 1)))
		if err != nil || string(got[0].From) != from || len(p.names) > maxNames {
			t.Fatalf("line %d: %v, %v, with %d names kept", i, got, err, len(p.names))
		}
	}
}

// FuzzParse holds the quick parser against encoding/json.
func FuzzParse(f *testing.F) {
	fill := filler{Rand: rand.New(rand.NewPCG(1, 0))}
	for _, kind := range bodies {
		f.Add(mustEncode(f, fill.message(kind), fill.message(kind)))
	}
	f.Add(bytes.Replace(mustEncode(f, accept(4, 2)), []byte("BCM="), []byte("BC\rM="), 1))
	f.Fuzz(func(t *testing.T, line []byte) {
		got, err := new(parser).parse(line)
		want, wantErr := unmarshalBatch(nil, line)
		if (err == nil) != (wantErr == nil) {
			t.Fatalf("error %v, but encoding/json gives %v", err, wantErr)
		}
		if err != nil {
			return
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatal(cmp.Diff(want, got))
		}
		again, err := new(parser).parse(mustEncode(t, got...))
		if err != nil || !cmp.Equal(got, again, cmpopts.EquateEmpty()) {
			t.Fatalf("%v became %v, %v", got, again, err)
		}
	})
}

// A slowReader gives one byte in each step of time.
type slowReader struct {
	io.Reader
	step time.Duration
}

func (r slowReader) Read(p []byte) (int, error) {
	time.Sleep(r.step)
	return r.Reader.Read(p[:1])
}

func TestALineThatIsLongOnItsWayShowsThatItsSenderLives(t *testing.T) {
	for name, c := range map[string]struct {
		rest string
		want int
	}{
		"a line":      {fetchLine, (len(fetchLine) - 2) / 10},
		"only pulses": {strings.Repeat("\n", 100), 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			var first paxos.Message
			signs := 0
			stream := io.MultiReader(strings.NewReader(fetchLine), slowReader{strings.NewReader(c.rest), cluster.HeartbeatInterval / 10})
			err := receive(stream, func(m []paxos.Message) {
				if m[0].Body.Kind() != "arriving" {
					first = m[0]
					return
				}
				signs++
				if m[0].From != first.From || m[0].To != first.To || m[0].Cluster != first.Cluster {
					t.Errorf("%+v is not of the stream of %+v", m[0], first)
				} else if m[0].Body != (cluster.Arriving{PerByte: cluster.HeartbeatInterval / 10}) {
					t.Errorf("the rate is given as %v", m[0].Body)
				}
			})
			if err != nil || signs != c.want {
				t.Errorf("%s gives %d signs of life, want %d; error %v", name, signs, c.want, err)
			}
		})
	}
}
