package openapi

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"paxosd/internal/testing/proctest"
)

const (
	secret = "the-secret"
	token  = "the-token"
	list   = "orders/2026 ü" // which the generated code must escape as the server expects
)

func TestMain(m *testing.M) { proctest.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startCluster(t *testing.T) proctest.Cluster {
	var flags []string
	for flag, text := range map[string]string{"--secret-file": secret, "--token-file": token} {
		path := filepath.Join(t.TempDir(), "credential")
		check(t, os.WriteFile(path, []byte(text), 0o600))
		flags = append(flags, flag, path)
	}
	return proctest.New(t, 3, flags...).Start()
}

// A caller is the generated client, for one node and with one credential.
type caller struct {
	*ClientWithResponses
	t *testing.T
}

func connect(t *testing.T, n *proctest.Node, credential string) caller {
	client, err := NewClientWithResponses(n.URL, WithRequestEditorFn(func(_ context.Context, r *http.Request) error {
		r.Header.Set("Authorization", "Bearer "+credential)
		return nil
	}))
	check(t, err)
	return caller{client, t}
}

var patience = new(proctest.Patience.String())

// append takes the values as a JSON array.
func (c caller) append(key, values string, expectLength *Count) *AppendNamedResponse {
	several := AppendNamedJSONBody1{ExpectLength: expectLength}
	check(c.t, json.Unmarshal([]byte(values), &several.Values))
	var body AppendNamedJSONBody
	check(c.t, body.FromAppendNamedJSONBody1(several))
	reply, err := c.AppendNamedWithResponse(c.t.Context(), list, &AppendNamedParams{IdempotencyKey: &key, Timeout: patience}, AppendNamedJSONRequestBody(body))
	check(c.t, err)
	return reply
}

func (c caller) read(from *Count) *ReadNamedResponse {
	reply, err := c.ReadNamedWithResponse(c.t.Context(), list, &ReadNamedParams{From: from, Timeout: patience})
	check(c.t, err)
	return reply
}

func (c caller) trim(before Count) *TrimResponse {
	reply, err := c.TrimWithResponse(c.t.Context(), list, &TrimParams{Timeout: patience}, TrimJSONRequestBody{Before: before})
	check(c.t, err)
	return reply
}

// wantJSON compares what the generated types hold, and so shows what they would drop.
func wantJSON(t *testing.T, typed any, want string) {
	t.Helper()
	if got, err := json.Marshal(typed); err != nil || string(got) != want {
		t.Fatalf("got %s, %v; want %s", got, err, want)
	}
}

func wantRejected(t *testing.T, got *Error, code ErrorErrorCode) {
	t.Helper()
	if got == nil || got.Error.Code != code || got.Error.Outcome != ErrorErrorOutcomeRejected || got.Error.Message == "" {
		t.Fatalf("got %+v, want a rejection with the code %s", got, code)
	}
}

func TestGeneratedClientAppendsReadsAndTrims(t *testing.T) {
	c := startCluster(t)
	writer, reader, operator := connect(t, c[0], token), connect(t, c[1], token), connect(t, c[2], secret)

	const values = `[1,null,"three",{"four":[true]}]`
	for _, node := range []caller{writer, reader} { // the second is a repeat
		reply := node.append("key", values, nil)
		if reply.JSON200 == nil || reply.JSON200.Index != 0 || reply.JSON200.Length != 4 {
			t.Fatalf("got %s", reply.Body)
		}
	}
	wantJSON(t, reader.read(nil).JSON200, `{"from":0,"length":4,"list":`+values+`}`)
	wantJSON(t, operator.trim(2).JSON200, `{"first":2,"length":4}`)
	wantJSON(t, reader.read(nil).JSON200, `{"from":2,"length":4,"list":["three",{"four":[true]}]}`)
}

func TestGeneratedClientGetsTypedErrors(t *testing.T) {
	c := startCluster(t)
	user, operator := connect(t, c[0], token), connect(t, c[0], secret)
	user.append("key", "[1,2,3]", nil)
	operator.trim(2)

	wantRejected(t, user.read(new(Count(-1))).JSON400, ErrorErrorCodeBadRequest)
	wantRejected(t, connect(t, c[0], "wrong").read(nil).JSON401, ErrorErrorCodeUnauthorized)
	wantRejected(t, user.append("key", "[4]", nil).JSON422, ErrorErrorCodeKeyReused)
	wantRejected(t, operator.trim(4).JSON409, ErrorErrorCodeRefused)

	mismatch := user.append("another key", "[4]", new(Count(1))).JSON409
	wantRejected(t, mismatch, ErrorErrorCodeLengthMismatch)
	wantJSON(t, mismatch.Length, "3")

	gone := user.read(new(Count(0))).JSON410
	wantRejected(t, gone, ErrorErrorCodeTrimmed)
	wantJSON(t, gone.First, "2")

	c[1:].Kill()
	c[0].AwaitWaiting("1 of 3")
	alone, err := user.ReadNamedWithResponse(t.Context(), list, &ReadNamedParams{Timeout: new("100ms")})
	check(t, err)
	wantRejected(t, alone.JSON503, ErrorErrorCodeNoQuorum)
}
