package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"paxosd/client"
	"paxosd/internal/server/dev"
	"paxosd/node"
)

// endpoints are those of a real cluster, for the examples.
var endpoints []string

func startCluster(dir string, mode node.Mode) (*dev.Cluster, []string) {
	cluster, err := dev.Start(dev.Config{Dir: dir, Mode: mode})
	if err != nil {
		log.Fatal(err)
	}
	var urls []string
	for _, n := range cluster.Nodes() {
		urls = append(urls, n.URL)
	}
	return cluster, urls
}

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "paxosd-client")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	var cluster *dev.Cluster
	cluster, endpoints = startCluster(dir, node.Leaderless)
	defer cluster.Close()
	m.Run()
}

func connect(t *testing.T, urls []string) *client.Client {
	c, err := client.New(client.Config{Endpoints: urls, Timeout: 30 * time.Second})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestValuesAndNamesComeBackAsSent(t *testing.T) {
	c, list := connect(t, endpoints), "a/b ?#%é"+time.Now().String()
	sent := []any{json.RawMessage(`9007199254740993`), json.RawMessage(`{"b":1.10,"a":"<\u00e9>"}`), json.RawMessage(`null`)}
	if err := c.AppendAt(t.Context(), list, 0, sent...); err != nil {
		t.Fatal(err)
	}
	var got []any
	for entry, err := range c.ReadLocal(t.Context(), list, 0) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, entry.Value)
	}
	if fmt.Sprintf("%s", got) != fmt.Sprintf("%s", sent) {
		t.Errorf("got %s", got)
	}
}

func TestACrowdGetsItsOwnIndexesFreshReadsAndOnlyItsOwnErrors(t *testing.T) {
	c, list := connect(t, endpoints), "crowd "+time.Now().String()
	if _, ok, err := c.Last(t.Context(), list); ok || err != nil {
		t.Fatalf("the last entry of an empty list: %v, %v", ok, err)
	}
	tooDeep := json.RawMessage(strings.Repeat("[", 101) + strings.Repeat("]", 101))
	const callers, each = 32, 10
	var want [callers * each * 2]string
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for n := caller * each; n < (caller+1)*each; n++ {
				if n%37 == 0 {
					if _, err := c.Append(t.Context(), list, "lost", tooDeep); !errors.Is(err, client.ErrRejected) {
						t.Errorf("a bad value got %v", err)
					}
				}
				index, err := c.Append(t.Context(), list, n, -n-1)
				if err != nil {
					t.Error(err)
					return
				}
				want[index], want[index+1] = fmt.Sprint(n), fmt.Sprint(-n-1)
				if last, ok, err := c.Last(t.Context(), list); !ok || last.Index <= index || last.Value[0] != '-' {
					t.Errorf("after an append at %d, the last entry was %s at %d: %v", index, last.Value, last.Index, err)
				}
			}
		})
	}
	running.Wait()
	var got []string
	for entry, err := range c.Read(t.Context(), list, 0) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, string(entry.Value))
	}
	if diff := cmp.Diff(want[:], got); diff != "" {
		t.Errorf("(-acknowledged +stored)\n%s", diff)
	}
}

func TestEveryRouteTakesWhatDoAddsToARequest(t *testing.T) {
	c := connect(t, endpoints)
	for _, path := range []string{
		"/list", "/list?timeout=1s", "/watch", "/lists/watch", "/lists/a/watch", "/locks/a", "/status", "/members", "/backup", "/metrics", "/readyz",
		"/lists", "/locks", "/lists/a/retention", "/lists/a/feed",
	} {
		body, err := c.Do(t.Context(), http.MethodGet, path, nil)
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		_ = body.Close()
	}
}

func TestAppendsAndAWatchCarryOnWhileEachNodeRestartsAndMessagesAreLost(t *testing.T) {
	for _, mode := range []node.Mode{node.Leaderless, node.Leader} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			cluster, urls := startCluster(t.TempDir(), mode)
			defer cluster.Close()
			_ = cluster.SetLoss(0.05)
			c := connect(t, urls)

			const writers, each = 8, 15
			var indexes [writers * each]uint64
			var running sync.WaitGroup
			defer running.Wait()
			steps := make(chan int)
			for range writers {
				running.Go(func() {
					for value := range steps {
						var err error
						indexes[value], err = c.Append(t.Context(), "", value)
						if err != nil {
							t.Error(err)
						}
					}
				})
			}
			running.Go(func() {
				defer close(steps)
				for value := range indexes {
					name := fmt.Sprint("n", value/40+1)
					if change := map[int]func(string) error{10: cluster.StopNode, 30: cluster.StartNode}[value%40]; change != nil {
						if err := change(name); err != nil {
							t.Error(err)
						}
					}
					steps <- value
				}
			})

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			var watched []string
			for entry, err := range c.Watch(ctx, "", 0) {
				if err != nil {
					t.Fatal(err)
				}
				watched = append(watched, string(entry.Value))
				if len(watched) == len(indexes) {
					break
				}
			}
			running.Wait()
			if length, err := c.Len(ctx, ""); err != nil || length != writers*each {
				t.Fatalf("length %d, %v", length, err)
			}
			for value, index := range indexes {
				if watched[index] != fmt.Sprint(value) {
					t.Errorf("%d was acknowledged at %d, where the watch saw %s", value, index, watched[index])
				}
			}
		})
	}
}
