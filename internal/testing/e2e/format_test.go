package e2e

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
	"paxosd/internal/testing/proctest"
	"paxosd/paxos"
)

// Each directory under formats is a set of files that one version wrote, and that
// every later version must open. When a stored format changes, add a set. Never
// replace the set of a format that has been released.
//
//	go test ./internal/testing/e2e -run TestEveryStoredFormat -write-format v3
const (
	formats     = "testdata/formats"
	dataFile    = "data.zip"     // the data directory of n2, the only member that votes, after SIGKILL
	backupFile  = "backup"       // of the same lists, locks and keys
	repliesFile = "replies.json" // requests that change nothing now, and what they gave
)

var writeFormat = flag.String("write-format", "", "write a new set of files under "+formats+", with this `name`")

type transcript struct {
	Members   string     `json:"members"` // of the data directory
	Exchanges []recorded `json:"exchanges"`
}

type recorded struct {
	request
	Status int             `json:"status"`
	Reply  json.RawMessage `json:"reply"`
}

func TestEveryStoredFormatStillOpens(t *testing.T) {
	t.Parallel()
	if *writeFormat != "" {
		writeSet(t, filepath.Join(formats, *writeFormat))
	}
	sets, err := os.ReadDir(formats)
	check(t, err)
	if len(sets) == 0 {
		t.Fatal("there is nothing in", formats)
	}
	for _, entry := range sets {
		set := filepath.Join(formats, entry.Name())
		var want transcript
		text, err := os.ReadFile(filepath.Join(set, repliesFile))
		check(t, errors.Join(err, json.Unmarshal(text, &want)))

		t.Run(entry.Name()+"/data", func(t *testing.T) {
			n := proctest.NewNode(t, "n2")
			unpack(t, set, n.Dir)
			proctest.Cluster{n}.Start()
			if got := seats(n); got != want.Members {
				t.Errorf("the members are %s, want %s", got, want.Members)
			}
			want.replay(t, n)
		})
		t.Run(entry.Name()+"/salvage", func(t *testing.T) {
			n := proctest.NewNode(t, "n2")
			unpack(t, set, n.Dir)
			file, _ := salvage(t, n)
			want.replay(t, restore(t, file, proctest.New(t, 1))[0])
		})
		t.Run(entry.Name()+"/backup", func(t *testing.T) {
			want.replay(t, restore(t, filepath.Join(set, backupFile), proctest.New(t, 1))[0])
		})
	}
}

func unpack(t *testing.T, set, dir string) {
	archive, err := zip.OpenReader(filepath.Join(set, dataFile))
	check(t, err)
	check(t, errors.Join(os.CopyFS(dir, archive), archive.Close()))
}

// seats describes the members, but for their addresses.
func seats(n *proctest.Node) string {
	var all []string
	for _, m := range n.Status().Members {
		all = append(all, fmt.Sprintf("%s weight=%d vacant=%t", m.ID, m.Weight, m.Vacant))
	}
	return strings.Join(all, "; ")
}

// replay checks the replies, and again once this version has written to the directory.
func (want transcript) replay(t *testing.T, n *proctest.Node) {
	for round := range 2 {
		var highest uint64
		// The reads come first, since a write that was lost would be made again.
		for _, e := range slices.Backward(want.Exchanges) {
			got := send(t, n, e.request)
			if got.Status != e.Status || !covers(decodeExactly(t, got.Reply), decodeExactly(t, e.Reply)) {
				t.Errorf("%+v gives %d %s, and it gave %d %s", e.request, got.Status, got.Reply, e.Status, e.Reply)
			}
			highest = max(highest, tokenIn(t, e.Reply))
		}
		granted := n.Must(request{Path: proctest.Patient(fmt.Sprintf("/locks/new%d/lock", round)), Body: `{"owner":"z"}`})
		if tokenIn(t, granted) <= highest {
			t.Errorf("after token %d, a lock gives %s", highest, granted)
		}
		n.Stop()
		if round == 0 {
			proctest.Cluster{n}.Start()
		}
	}
}

func send(t *testing.T, n *proctest.Node, r request) recorded {
	patient := r
	patient.Path = proctest.Patient(r.Path)
	reply := n.Send(t.Context(), patient)
	if !reply.OK() && reply.Status != http.StatusConflict && reply.Status != http.StatusUnprocessableEntity {
		t.Fatalf("%+v: %v", r, reply)
	}
	return recorded{r, reply.Status, reply.Body}
}

func tokenIn(t *testing.T, reply []byte) uint64 {
	var lock lockReply
	check(t, json.Unmarshal(reply, &lock))
	return lock.Token
}

func decodeExactly(t *testing.T, text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	check(t, decoder.Decode(&value))
	return value
}

// covers lets a later version add fields to a reply, and word its errors better.
func covers(got, want any) bool {
	wantFields, isObject := want.(map[string]any)
	if !isObject {
		return reflect.DeepEqual(got, want)
	}
	gotFields, _ := got.(map[string]any)
	for name, value := range wantFields {
		if name != "message" && !covers(gotFields[name], value) {
			return false
		}
	}
	return true
}

// everyCommand gives writes of each kind, with each kind of result. Keys and
// locks are named after era.
func everyCommand(era string) (writes []request) {
	const century = `"ttl":"876000h"`
	for i, w := range [][3]string{ // path, body, and the method if it is not POST
		{"/append", `{"value":"` + era + `"}`},
		{"/append", `{"values":[9007199254740993,1.10,{"b":[null,true],"a":"é"}]}`},
		{"/append", `{"value":0,"expect_length":999}`},
		{"/lists/other/append", `{"value":"` + strings.Repeat("long ", 20) + `"}`},
		{"/lists/" + era + "/append", `{"value":1,"expect_length":0}`},
		{"/txn", `{"ops":[{"op":"append","list":"other","value":2},{"op":"read","list":"other"}]}`},
		{"/locks/" + era + "-held/lock", `{"owner":"a"}`},
		{"/locks/" + era + "-held/lock", `{"owner":"b"}`},
		{"/locks/" + era + "-leased/lock", `{"owner":"a",` + century + `}`},
		{"/locks/" + era + "-leased/renew", `{"owner":"a"}`},
		{"/locks/" + era + "-freed/lock", `{"owner":"a"}`},
		{"/locks/" + era + "-freed/unlock", `{"owner":"a"}`},
		{"/lists/" + era + "-trimmed/append?tail=0", `{"values":[` + series(0, 200) + `]}`},
		{"/lists/" + era + "-trimmed/trim", `{"before":190}`},
		{"/lists/" + era + "-trimmed/trim", `{"before":999}`},
		{"/lists/" + era + "-trimmed/retention", `{"max_entries":3,"max_age":"876000h"}`, http.MethodPut},
		{"/txn", `{"ops":[{"op":"read","list":"` + era + `-trimmed","from":198}]}`},
		{"/lists/" + era + "-deleted/append?tail=0", `{"value":1,"if":[{"list":"` + era + `","length":1}]}`},
		{"/lists/" + era + "-deleted/append?tail=0", `{"value":1,"if":[{"lock":"` + era + `-held","token":999}]}`},
		{"/lists/" + era + "-deleted", "", http.MethodDelete},

		// The feed gets a run that a trim cuts, a whole run, and copies that stay in its head.
		{"/lists/" + era + "-feed/feed", `{"prefix":"` + era + `-source"}`, http.MethodPut},
		{"/lists/" + era + "-former/feed", `{"prefix":"` + era + `-source2"}`, http.MethodPut},
		{"/lists/" + era + "-source1/append?tail=0", `{"values":[` + series(0, 259) + `]}`},
		{"/txn", `{"ops":[{"op":"append","list":"` + era + `-source2\"é","values":[1.10,null],"expect_length":0}]}`},
		{"/txn", `{"ops":[{"op":"append","list":"` + era + `-source1","value":1,"expect_length":0}]}`},
		{"/lists/" + era + "-feed/append", `{"value":1}`},
		{"/lists/" + era + "-feed/trim", `{"before":254}`},
		{"/lists/" + era + "-former/feed", `{}`, http.MethodPut},
		{"/lists/" + era + "-former/append", `{"value":"plain"}`},
		{"/import", `{"parts":[{"list":"` + era + `-imported","index":3,"values":[3],"first":3,"length":4,"retention":{"max_entries":9},"feed":{"prefix":"none"}}]}`},
		{"/import", `{"parts":[{"list":"` + era + `-imported","index":3,"values":[4]}]}`},
	} {
		writes = append(writes, request{Method: w[2], Path: w[0], Body: w[1], Key: fmt.Sprint(era, "-", i)})
	}
	return writes
}

// joinNonVoters adds members that stay in the set. A node that opens the set dials them, so
// they listen at an address of loopback that no other test uses.
func joinNonVoters(t *testing.T, via *proctest.Node) (c proctest.Cluster) {
	for i := range 3 {
		n := proctest.NewNode(t, fmt.Sprint("copy", i+1), "--join", via.URL, "--non-voter")
		n.Listen = strings.Replace(n.Listen, "127.0.0.1", "127.0.9.1", 1)
		n.URL = "http://" + n.Listen
		c = append(c, proctest.Cluster{n}.Start()...)
	}
	return c
}

// inACrowd appends to a list from many clients at once. Several keys then share a record of
// the queue, and the batches of several nodes share a slot.
func inACrowd(t *testing.T, nodes proctest.Cluster, era string) []recorded {
	const clients, appends = 12, 4
	nodes.AwaitReady()
	exchanges := make([]recorded, clients*appends)
	var crowd sync.WaitGroup
	for client := range clients {
		crowd.Go(func() {
			via := nodes[client%len(nodes)]
			for i := client * appends; i < (client+1)*appends; i++ {
				r := request{Path: "/lists/" + era + "-crowd/append?tail=0", Body: fmt.Sprintf(`{"value":%d}`, i), Key: fmt.Sprint(era, "-crowd-", i)}
				reply := via.Send(t.Context(), r)
				if !reply.OK() {
					t.Errorf("%+v: %v", r, reply)
				}
				exchanges[i] = recorded{r, reply.Status, reply.Body}
			}
		})
	}
	crowd.Wait()
	return exchanges
}

func writeSet(t *testing.T, set string) {
	check(t, errors.Join(os.MkdirAll(formats, 0o755), os.Mkdir(set, 0o755)))
	var script transcript
	play := func(n *proctest.Node, requests ...request) {
		for _, r := range requests {
			script.Exchanges = append(script.Exchanges, send(t, n, r))
		}
	}

	founder := proctest.New(t, 1).Start()[0]
	play(founder, everyCommand("stored")...)
	nonVoters := joinNonVoters(t, founder)
	script.Exchanges = append(script.Exchanges, inACrowd(t, nonVoters, "stored")...)
	n := join(t, "n2", founder)
	n.Must(request{Path: proctest.Patient("/members"), Body: `{"id":"n3","weight":0,"address":"` + proctest.Address(t) + `"}`})
	remove(founder, n)
	founder.Stop()

	// A clean stop flushes the store, so what follows it is only in the log. So is the recall
	// that ends the doubt of a move.
	n.Flags = nil
	move(t, n)
	n.AwaitReady()
	play(n, everyCommand("logged")...)
	script.Exchanges = append(script.Exchanges, inACrowd(t, nonVoters, "logged")...)
	play(n, request{Path: "/append", Key: "stored-0", Body: `{"value":"another"}`}, request{Path: "/list"}, request{Path: "/lists/other"}, request{Path: "/lists"})
	for _, era := range []string{"stored", "logged"} {
		for _, rest := range []string{
			"", "?since=2000-01-01T00:00:00Z", "-trimmed", "-trimmed/retention", "-deleted", "-crowd",
			"-feed", "-feed/feed", "-former", "-former/feed", "-imported", "-imported/feed", "-imported/retention",
		} {
			play(n, request{Path: "/lists/" + era + rest})
		}
		for _, state := range []string{"-held", "-leased", "-freed"} {
			play(n, request{Path: "/locks/" + era + state})
		}
	}
	script.Members = seats(n)
	backup := n.Must(request{Path: "/backup"})
	n.Kill()

	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	check(t, errors.Join(archive.AddFS(os.DirFS(n.Dir)), archive.Close()))
	expectEachKindOfRecord(t, n.Dir)
	replies, err := json.MarshalIndent(script, "", " ")
	check(t, err)
	for name, content := range map[string][]byte{dataFile: data.Bytes(), backupFile: backup, repliesFile: append(replies, '\n')} {
		check(t, os.WriteFile(filepath.Join(set, name), content, 0o644))
	}
}

// expectEachKindOfRecord checks that a new set holds what no request can be sure to make.
func expectEachKindOfRecord(t *testing.T, dir string) {
	state, err := store.Open(filepath.Join(dir, "state"), slog.New(slog.DiscardHandler))
	check(t, err)
	defer state.Close()
	stored, err := replica.ReadMeta(state)
	check(t, err)
	wal, err := disk.OpenDir(filepath.Join(dir, "wal"))
	check(t, err)
	log, saved, err := journal.Open(wal)
	check(t, err)
	defer log.Close()
	if stored.Applied == 0 || !slices.ContainsFunc(saved.Acceptor.Votes, func(v paxos.Vote) bool { return v.Slot > stored.Applied }) {
		t.Fatalf("the store ends at slot %d; want some slots in it, and votes beyond it", stored.Applied)
	}
	if len(saved.Recalls) == 0 {
		t.Fatal("the log holds no recall")
	}
	if !slices.ContainsFunc(saved.Acceptor.Votes, func(v paxos.Vote) bool { return v.Slot > stored.Applied && bundle.Is(v.Value.ID) }) {
		t.Fatalf("the log holds no bundle beyond slot %d, where the store ends", stored.Applied)
	}
	count := func(start, end string) (n int) {
		check(t, state.Scan(start, end, func(string, []byte) bool { n++; return true }))
		return n
	}
	if keys, records := count("k/", "k0"), count("q/", "q0"); records == 0 || records >= keys {
		t.Fatalf("%d idempotency keys are queued in %d records; want some to share one", keys, records)
	}
}
