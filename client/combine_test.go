package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A rig is a combiner whose requests a test answers by hand, in a synctest bubble.
type rig struct {
	combiner
	t    *testing.T
	sent chan *exchange
}

type exchange struct {
	request
	ctx    context.Context
	values string
	answer chan error
}

type outcome struct {
	index uint64
	err   error
}

func inRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, sent: make(chan *exchange, 100)}
		r.queues = map[queueKey]*queue{}
		r.send = func(ctx context.Context, req request, parts []*part) (listReply, error) {
			var values []string
			for _, p := range parts {
				values = append(values, string(p.values))
			}
			e := &exchange{req, ctx, strings.Join(values, ","), make(chan error)}
			r.sent <- e
			select {
			case err := <-e.answer:
				return listReply{Index: new(uint64(100))}, err
			case <-ctx.Done():
				return listReply{}, &Error{Code: "cut_off"}
			}
		}
		test(t, r)
		synctest.Wait()
		if len(r.queues) > 0 || len(r.sent) > 0 {
			t.Errorf("%d queues and %d requests are left", len(r.queues), len(r.sent))
		}
	})
}

// begin starts a call, and returns when it waits. No values make it a read.
func (r *rig) begin(ctx context.Context, path, values string) <-chan outcome {
	p, result := &part{values: []byte(values)}, make(chan outcome, 1)
	if values != "" {
		p.count = strings.Count(values, ",") + 1
	}
	req := request{method: http.MethodPost, path: path, deadline: (&Client{timeout: time.Minute}).deadlineOf(ctx)}
	go func() {
		if reply, err := r.do(ctx, req, p); err != nil {
			result <- outcome{err: err}
		} else {
			result <- outcome{index: *reply.Index + uint64(p.offset)}
		}
	}()
	synctest.Wait()
	return result
}

// expect takes the next request, which must be on its way by now.
func (r *rig) expect(values string) *exchange {
	r.t.Helper()
	synctest.Wait()
	if len(r.sent) == 0 {
		r.t.Fatalf("%.40q was not sent", values)
	}
	e := <-r.sent
	if e.values != values {
		r.t.Fatalf("sent %.40q, want %.40q", e.values, values)
	}
	return e
}

// occupy keeps requests under way to path, so that the next calls wait until release.
func (r *rig) occupy(ctx context.Context, path string) (release func()) {
	var held []*exchange
	for range minUnderWay {
		r.begin(ctx, path, "0")
		held = append(held, r.expect("0"))
	}
	return func() {
		for _, e := range held {
			e.answer <- nil
		}
	}
}

func TestCallsThatWaitShareARequestAndGetTheirOwnIndexes(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		release := r.occupy(t.Context(), "/a")
		calls := []<-chan outcome{r.begin(t.Context(), "/a", "1,2"), r.begin(t.Context(), "/a", "3"), r.begin(t.Context(), "/a", "4,5")}
		r.begin(t.Context(), "/b", "6")
		r.expect("6").answer <- nil
		release()
		r.expect("1,2,3,4,5").answer <- nil
		for i, want := range []uint64{100, 102, 103} {
			if got := <-calls[i]; got != (outcome{index: want}) {
				t.Errorf("call %d got %v, want index %d", i, got, want)
			}
		}
	})
}

func TestCallersInALoopComeToShareEveryRequest(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		const callers = 20
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		for range callers {
			go func() {
				for ctx.Err() == nil {
					_, _ = r.do(ctx, request{deadline: time.Now().Add(time.Minute)}, &part{values: []byte("1"), count: 1})
				}
			}()
		}
		requests, values := 0, 0
		for ; values < 50*callers; requests++ {
			e := <-r.sent
			time.Sleep(maxLinger / 100)
			values += strings.Count(e.values, "1")
			e.answer <- nil
		}
		if requests > values/minUnderWay {
			t.Errorf("%d values took %d requests", values, requests)
		}
		cancel()
		for synctest.Wait(); len(r.sent) > 0; {
			<-r.sent
		}
	})
}

func TestNoCallTakesTheReplyToARequestSentBeforeIt(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		release := r.occupy(t.Context(), "/a")
		late := r.begin(t.Context(), "/a", "")
		release()
		e := r.expect("")
		if len(late) > 0 {
			t.Error("a read ended before its request did")
		}
		e.answer <- nil
	})
}

func TestASlowRequestHoldsUpOthersOnlyBriefly(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		defer r.occupy(t.Context(), "/a")()
		r.begin(t.Context(), "/a", "1")
		time.Sleep(maxLinger)
		r.expect("1").answer <- nil
	})
}

func TestARequestStaysWithinTheLimits(t *testing.T) {
	for _, overHalf := range []string{strings.Repeat("1,", maxGroupValues/2) + "1", strings.Repeat("1", maxGroupBytes/2+1)} {
		inRig(t, func(t *testing.T, r *rig) {
			release := r.occupy(t.Context(), "/a")
			r.begin(t.Context(), "/a", overHalf)
			r.begin(t.Context(), "/a", overHalf)
			r.expect(overHalf).answer <- nil
			release()
			r.expect(overHalf).answer <- nil
		})
	}
}

func TestACancelledCallIsRejectedOnlyIfItsValuesAreNeverSent(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		release := r.occupy(t.Context(), "/a")
		var calls []<-chan outcome
		var cancels []context.CancelFunc
		for _, values := range []string{"1", "2", "", "3"} {
			ctx, cancel := context.WithCancel(t.Context())
			calls, cancels = append(calls, r.begin(ctx, "/a", values)), append(cancels, cancel)
		}
		check := func(i int, outcome error, code string) {
			t.Helper()
			cancels[i]()
			err := (<-calls[i]).err
			checkError(t, err, outcome, code)
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%v does not wrap the context's error", err)
			}
		}
		check(0, ErrRejected, codeUnreachable)
		release()
		e := r.expect("2,,3")
		check(1, ErrUnknown, codeUnreachable)
		check(2, ErrRejected, codeUnreachable) // a read
		if e.ctx.Err() != nil {
			t.Error("the request was cut off while a call waited for it")
		}
		check(3, ErrRejected, "cut_off") // the last to leave gets the request's own verdict
	})
}

func TestADeadlineIsNotTurnedIntoACancellation(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		call := r.begin(ctx, "/a", "1")
		e := r.expect("1")
		<-ctx.Done()
		synctest.Wait()
		if e.ctx.Err() != nil {
			t.Fatalf("the request got %v", e.ctx.Err())
		}
		e.answer <- &Error{Code: "no_quorum"}
		err := (<-call).err
		checkError(t, err, ErrRejected, "no_quorum")
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v does not wrap the context's error", err)
		}
	})
}

func TestARequestThatAllItsCallsLeftIsNotSent(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		defer r.occupy(t.Context(), "/a")()
		ctx, cancel := context.WithCancel(t.Context())
		r.begin(ctx, "/a", "1")
		cancel()
		time.Sleep(2 * maxLinger)
	})
}

func TestOnlyCallsOfLikePatienceShareAndAllHearTheVerdict(t *testing.T) {
	inRig(t, func(t *testing.T, r *rig) {
		within := func(d time.Duration) context.Context {
			ctx, cancel := context.WithTimeout(t.Context(), d)
			t.Cleanup(cancel)
			return ctx
		}
		release := r.occupy(within(time.Second), "/a")
		sooner := within(995 * time.Millisecond)
		calls := []<-chan outcome{r.begin(within(time.Second), "/a", "1"), r.begin(sooner, "/a", "2")}
		r.begin(within(900*time.Millisecond), "/a", "3")
		r.expect("3").answer <- nil
		release()
		e := r.expect("1,2")
		if want, _ := sooner.Deadline(); !e.deadline.Equal(want) {
			t.Errorf("the request ends at %v, want %v", e.deadline, want)
		}
		<-sooner.Done()
		synctest.Wait()
		e.answer <- &Error{Code: "no_quorum"}
		for _, call := range calls {
			checkError(t, (<-call).err, ErrRejected, "no_quorum")
		}
	})
}

func TestCallsAreSentAgainAloneOnlyIfTheirRequestSurelyHadNoEffect(t *testing.T) {
	for _, c := range []struct {
		verdict Error
		again   bool
		code    string
	}{
		{Error{Code: codeBadRequest}, true, codeBadRequest},
		{Error{Code: codeTooLarge}, true, codeTooLarge},
		{Error{Code: codeBadRequest, unknown: true}, false, codeUnreachable}, // nobody knows whose value it was
		{Error{Code: codeTooLarge, unknown: true}, false, codeUnreachable},
		{Error{Code: codeUnauthorized}, false, codeUnauthorized},
	} {
		t.Run(fmt.Sprint(c.verdict.Code, c.verdict.unknown), func(t *testing.T) {
			inRig(t, func(t *testing.T, r *rig) {
				release := r.occupy(t.Context(), "/a")
				bad, good := r.begin(t.Context(), "/a", "1"), r.begin(t.Context(), "/a", "2")
				release()
				r.expect("1,2").answer <- &c.verdict
				synctest.Wait()
				var again []string
				for len(r.sent) > 0 {
					e := <-r.sent
					again = append(again, e.values)
					e.answer <- map[string]error{"1": &c.verdict}[e.values]
				}
				checkError(t, (<-bad).err, c.verdict.Unwrap()[0], c.code)
				got := <-good
				slices.Sort(again)
				if !c.again {
					checkError(t, got.err, c.verdict.Unwrap()[0], c.code)
				} else if got != (outcome{index: 100}) || !slices.Equal(again, []string{"1", "2"}) {
					t.Errorf("the good call got %v, after %q were sent alone", got, again)
				}
			})
		})
	}
}
