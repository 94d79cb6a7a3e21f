package client_test

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"paxosd/client"
	"paxosd/internal/testing/proctest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func all[T any](t *testing.T, items iter.Seq2[T, error]) (got []T) {
	t.Helper()
	for item, err := range items {
		must(t, err)
		got = append(got, item)
	}
	return got
}

// firstError gives the error with which a loop ends, or nil if it gives an entry first.
func firstError(entries iter.Seq2[client.Entry, error]) error {
	for _, err := range entries {
		return err
	}
	return nil
}

func check[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// checkCause expects a rejection that wraps want.
func checkCause[E error](t *testing.T, err error, want E) {
	t.Helper()
	got, ok := errors.AsType[E](err)
	if !ok || !errors.Is(err, client.ErrRejected) {
		t.Fatalf("got %v, want a rejection with %v", err, want)
	}
	check(t, err.Error(), got, want)
}

// numbered gives the entries of a list whose values are their indexes.
func numbered(from, end uint64) (entries []client.Entry) {
	for i := from; i < end; i++ {
		entries = append(entries, client.Entry{Index: i, Value: fmt.Append(nil, i)})
	}
	return entries
}

// newList makes a list of the numbers 0 to 4, with a name that needs escaping.
func newList(t *testing.T) (c *client.Client, list string) {
	c, list = connect(t, endpoints), "a/b &?"+rand.Text()
	_, err := c.Append(t.Context(), list, 0, 1, 2, 3, 4)
	must(t, err)
	return c, list
}

func TestReadersStartAtWhatIsKeptAndAreToldOfWhatIsNot(t *testing.T) {
	c, list := newList(t)
	ctx := t.Context()
	kept, err := c.Trim(ctx, list, 2)
	must(t, err)
	check(t, "the trim", kept, client.ListInfo{Name: list, First: 2, Length: 5})

	for _, q := range []client.Query{{Limit: 3}, {Tail: new(uint64(1 << 63)), Limit: 3}, {From: new(uint64(2)), Limit: 3}} {
		check(t, "a scan", all(t, c.Scan(ctx, list, q)), numbered(2, 5))
		check(t, "a watch", all(t, c.Follow(ctx, list, q)), numbered(2, 5))
	}
	checkCause(t, firstError(c.Read(ctx, list, 1)), &client.TrimmedError{First: 2})
	checkCause(t, firstError(c.Watch(ctx, list, 1)), &client.TrimmedError{First: 2})
	checkCause(t, firstError(c.Follow(ctx, list, client.Query{MaxAge: time.Hour})), &client.TrimmedError{First: 2})
	_, err = c.Trim(ctx, list, 6)
	if failure, ok := errors.AsType[*client.Error](err); !ok || failure.Code != "refused" {
		t.Errorf("a trim past the end: %v", err)
	}

	kept, err = c.Delete(ctx, list)
	must(t, err)
	check(t, "the delete", kept, client.ListInfo{Name: list, First: 5, Length: 5})
	check(t, "the lists", all(t, c.Lists(ctx, list)), nil)
	if last, ok, err := c.Last(ctx, list); ok || err != nil {
		t.Errorf("the last entry of a deleted list: %v, %v", last, err)
	}
}

func TestReadersStartByTime(t *testing.T) {
	c, list := newList(t)
	for _, q := range []client.Query{{MaxAge: time.Hour, Limit: 2}, {Since: time.Now().Add(-time.Hour), Limit: 2}} {
		check(t, "a scan", all(t, c.Scan(t.Context(), list, q)), numbered(0, 2))
		check(t, "a watch", all(t, c.Follow(t.Context(), list, q)), numbered(0, 2))
	}
	check(t, "the future", all(t, c.Scan(t.Context(), list, client.Query{Since: time.Now().Add(time.Hour)})), nil)
}

func TestALongPollEndsWithAnEntryOrEmpty(t *testing.T) {
	c, list := newList(t)
	check(t, "with no append", all(t, c.Scan(t.Context(), list, client.Query{Tail: new(uint64(0)), Wait: 50 * time.Millisecond})), nil)

	var appending sync.WaitGroup
	defer appending.Wait()
	appending.Go(func() {
		for value := 5; value <= 20; value++ {
			if _, err := c.Append(t.Context(), list, value); err != nil {
				t.Error(err)
			}
		}
	})
	check(t, "with appends", all(t, c.Scan(t.Context(), list, client.Query{From: new(uint64(20)), Wait: proctest.Patience})), numbered(20, 21))
}

func TestRetentionComesBackAsSetAndTrims(t *testing.T) {
	c, list := newList(t)
	for _, want := range []client.Retention{{MaxAge: 90 * time.Minute}, {}, {MaxEntries: 2, MaxAge: time.Hour}} {
		must(t, c.SetRetention(t.Context(), list, want))
		got, err := c.Retention(t.Context(), list)
		must(t, err)
		check(t, "the retention", got, want)
	}
	proctest.Await(t, "the trim", func() bool { return all(t, c.Lists(t.Context(), list))[0].First == 3 })
	if err := c.SetRetention(t.Context(), list, client.Retention{MaxAge: -time.Hour}); !errors.Is(err, client.ErrRejected) {
		t.Errorf("a negative age: %v", err)
	}
}

func TestListingsGoOnPastAPage(t *testing.T) {
	c, prefix := connect(t, endpoints), "+ &"+rand.Text()
	var ops []client.Op
	var want []client.ListInfo
	for i := range 1001 {
		name := fmt.Sprintf("%s/%04d", prefix, i)
		ops, want = append(ops, client.AppendOp(name, nil)), append(want, client.ListInfo{Name: name, Length: 1})
	}
	_, err := c.Txn(t.Context(), nil, ops...)
	must(t, err)
	check(t, "the lists", all(t, c.Lists(t.Context(), prefix)), want)

	token, err := c.Lock(t.Context(), prefix+"a", "ada", 0)
	must(t, err)
	check(t, "the locks", all(t, c.Locks(t.Context(), prefix)), []client.LockInfo{{Name: prefix + "a", Owner: "ada", Token: token}})
}

func TestATransactionGivesEachOpItsResult(t *testing.T) {
	c, list := newList(t)
	_, err := c.Trim(t.Context(), list, 1)
	must(t, err)
	_, err = c.Txn(t.Context(), nil, client.AppendOp(list, "lost"), client.ReadOp(list, client.Query{From: new(uint64(0))}))
	checkCause(t, err, &client.TrimmedError{First: 1})

	results, err := c.Txn(t.Context(), []client.Condition{client.IfLength(list, 5), client.IfLength(list+"2", 0)},
		client.ReadOp(list, client.Query{}),
		client.AppendOp(list, json.RawMessage("5")),
		client.ReadOp(list, client.Query{Tail: new(uint64(2))}),
		client.ReadOp(list, client.Query{From: new(uint64(2)), Limit: 1}),
		client.ReadOp(list, client.Query{Tail: new(uint64(0))}),
	)
	must(t, err)
	check(t, "the results", results, []client.Result{
		{Index: 1, Length: 5, Entries: numbered(1, 5)},
		{Index: 5, Length: 6},
		{Index: 4, Length: 6, Entries: numbered(4, 6)},
		{Index: 2, Length: 6, Entries: numbered(2, 3)},
		{Index: 6, Length: 6},
	})
}

func TestAFalseConditionSaysWhatWasFound(t *testing.T) {
	c, list := newList(t)
	token, err := c.Lock(t.Context(), list, "ada", 0)
	must(t, err)
	for condition, want := range map[client.Condition]*client.ConditionError{
		client.IfLength(list, 0):     {Index: 1, Length: 5},
		client.IfLock(list, token+1): {Index: 1, Owner: "ada", Token: token},
		client.IfLock(list+"2", 1):   {Index: 1},
	} {
		conditions := []client.Condition{client.IfLock(list, token), condition}
		_, err := c.AppendIf(t.Context(), list, conditions, "lost")
		checkCause(t, err, want)
		_, err = c.Txn(t.Context(), conditions, client.AppendOp(list, "lost"))
		checkCause(t, err, want)
	}
	if _, err := c.AppendIf(t.Context(), list, []client.Condition{{}}, "lost"); !errors.Is(err, client.ErrRejected) {
		t.Errorf("a condition that was never set: %v", err)
	}
	check(t, "the list", all(t, c.Read(t.Context(), list, 0)), numbered(0, 5))
}

func TestConditionsGuardOnlyTheirOwnCallInACrowd(t *testing.T) {
	c, list := newList(t)
	var won atomic.Int64
	var running sync.WaitGroup
	for range 32 {
		running.Go(func() {
			if _, err := c.Append(t.Context(), list, "plain"); err != nil {
				t.Error(err)
			}
		})
		running.Go(func() {
			if _, err := c.AppendIf(t.Context(), list, []client.Condition{client.IfLength(list, 0)}, "guarded"); err == nil {
				won.Add(1)
			}
		})
	}
	running.Wait()
	entries := all(t, c.Read(t.Context(), list, 5))
	if won.Load() > 0 || len(entries) != 32 || slices.ContainsFunc(entries, func(e client.Entry) bool { return string(e.Value) != `"plain"` }) {
		t.Errorf("%d false conditions passed, and the list gained %d entries", won.Load(), len(entries))
	}
}

func TestAClientForOneClusterIsRefusedByAnother(t *testing.T) {
	c, list := newList(t)
	id, err := c.ClusterID(t.Context())
	must(t, err)
	stranger := c.ForCluster("0123456789abcdef")
	_, appendErr := stranger.Append(t.Context(), list, "lost")
	_, trimErr := stranger.Trim(t.Context(), list, 5)
	for _, err := range []error{appendErr, trimErr, firstError(stranger.Watch(t.Context(), list, 0))} {
		if !errors.Is(err, client.ErrOtherCluster) || !errors.Is(err, client.ErrRejected) {
			t.Errorf("got %v", err)
		}
	}
	if id == "" {
		t.Error("the cluster has no ID")
	}
	check(t, "the list", all(t, c.ForCluster(id).Read(t.Context(), list, 0)), numbered(0, 5))
}
