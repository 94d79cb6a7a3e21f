package ui

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/google/go-cmp/cmp"

	"paxosd/internal/testing/proctest"
	"paxosd/internal/verify/stage"
)

func TestAReplayNeedsNoTokenKeepsNoStateAndRefusesWhatIsWrong(t *testing.T) {
	address := startServers(t, "sesame", "n1")[0].URL() + "/ui/step"
	for _, page := range []string{address, address + "/"} {
		if r := send(t, "GET", page, ""); r.header.Get("Content-Security-Policy") != policy || !strings.Contains(r.body, "Paxos by hand") {
			t.Errorf("%s gives %d with %v", page, r.status, r.header)
		}
	}
	send(t, "GET", address+"/cases", "").want(t, 200, `"name":"adopted-value","title":"An adopted value"`)

	const script = "bid p1\ndeliver to=(a1,a2)\n"
	for query, want := range map[string]string{"": "1.p1 1.p1", "?at=2": "1.p1 ", "?at=0": " ", "?at=99": "1.p1 1.p1"} {
		var got replay
		must(t, json.Unmarshal([]byte(send(t, "POST", address+query, script).body), &got))
		if promises := got.View.Acceptors[0].Promise + " " + got.View.Acceptors[1].Promise; promises != want || len(got.Steps) != 3 {
			t.Errorf("%q gives %d steps and the promises %q, want 3 and %q", query, len(got.Steps), promises, want)
		}
	}
	mistake := send(t, "POST", address, script+"bid a1")
	mistake.want(t, 400, "line 3: bid takes p1 or p2")
	mistake.want(t, 400, `"at":3`)
	send(t, "POST", address+"?at=-1", script).want(t, 400, "0 or more")
	send(t, "POST", address, strings.Repeat("\n", stage.MaxScriptBytes)).want(t, 200, `"at":0`)
	send(t, "POST", address, strings.Repeat("\n", stage.MaxScriptBytes+1)).want(t, 413, "at most 64 KiB")
	send(t, "POST", address, script, "Origin: http://example.test").want(t, 403, "forbidden")
}

func TestSlowSendersOfScriptsKeepTheirPlacesOnlyForAWhile(t *testing.T) {
	proctest.Extra(t, "waits for a timeout of seconds")
	t.Parallel() // it only waits
	p := &replayer{places: make(chan struct{}, 1)}
	server := httptest.NewServer(p)
	defer server.Close()

	body, stalled := io.Pipe()
	defer stalled.Close()
	go func() {
		if r, err := http.Post(server.URL, "text/plain", body); err == nil {
			r.Body.Close()
		}
	}()
	_, err := io.WriteString(stalled, "bid")
	must(t, err)
	eventually(t, "the slow sender has the place", func() bool { return len(p.places) == 1 })
	eventually(t, "it has lost the place", func() bool { return len(p.places) == 0 })
	send(t, "POST", server.URL, "bid p1").want(t, 200, `"at":1`)
}

func TestAReplayIsRefusedWhileAllPlacesAreTaken(t *testing.T) {
	proctest.Extra(t, "waits for a timeout of seconds")
	t.Parallel() // it only waits
	server := httptest.NewServer(&replayer{places: make(chan struct{})})
	defer server.Close()
	send(t, "POST", server.URL, "bid p1").want(t, 503, "too many scripts")
}

func TestAReplayWaitsUntilTheNodeHasRestedFromTheLast(t *testing.T) {
	t.Parallel() // it only waits
	const work = 50 * time.Millisecond
	p := &replayer{places: make(chan struct{}, 1)}
	server := httptest.NewServer(p)
	defer server.Close()
	start := time.Now()
	p.inTurn(func() { time.Sleep(work) })
	send(t, "POST", server.URL, "bid p1").want(t, 200, `"at":1`)
	if took := time.Since(start); took < 5*work { // load can only make it longer
		t.Errorf("the replay came %v after the start of %v of work", took, work)
	}
}

// openStep follows the live page's link.
func openStep(t *testing.T, chromium, address string) tab {
	p := openTab(t, chromium, address)
	p.reloadsOn(`a[href="ui/step"]`)
	p.isAt(0, 0)
	return p
}

func (p tab) text(selector string) string {
	p.t.Helper()
	return run(p, chromedp.Evaluate[string](fmt.Sprintf(`document.querySelector(%q).textContent`, selector)))
}

func (p tab) isAt(step, of int) {
	p.t.Helper()
	want := fmt.Sprintf("Step %d of %d", step, of)
	eventually(p.t, "the page is at "+want, func() bool { return p.text("#count") == want })
}

// follows goes to a link within the page.
func (p tab) follows(fragment string) {
	p.t.Helper()
	run(p, chromedp.Evaluate[string](fmt.Sprintf(`location.hash = %q`, fragment)))
}

// controlFor gives the button that takes a step by hand, or else Next.
func controlFor(step stage.Step) string {
	switch verb, _, _ := strings.Cut(step.Command, " "); {
	case step.Message != 0:
		return fmt.Sprintf(`[data-command="%s %d"]`, verb, step.Message)
	case verb == "bid" || verb == "restart":
		return fmt.Sprintf(`[data-command=%q]`, step.Command)
	case verb == "submit":
		return "#" + step.Actor + " .submit"
	}
	return "#next"
}

// noteSteps has the page note each step that it shows, so that a test need not poll for them one by one.
const noteSteps = `
	const text = (id) => document.getElementById(id).textContent;
	window.shown = [];
	new MutationObserver(() => {
		shown.push(text("count") + ": " + text("why"));
		window.wake?.();
	}).observe(document.getElementById("count"), { childList: true });
	true`

// clickAfter clicks a control once the page has noted so many steps. It costs a fraction of [tab.click], which mirrors the document.
func (p tab) clickAfter(steps int, selector string) {
	p.t.Helper()
	centre := run(p, chromedp.Evaluate[[2]float64](fmt.Sprintf(`(async () => {
		while (shown.length < %d) await new Promise((resolve) => (window.wake = resolve));
		const control = document.querySelector(%q);
		control.scrollIntoView({ block: "nearest" });
		const { x, y, width, height } = control.getBoundingClientRect();
		return [x + width / 2, y + height / 2];
	})()`, steps, selector), chromedp.EvalAwaitPromise))
	p.do(chromedp.MouseClickXY(centre[0], centre[1]))
}

func TestEachCaseIsSteppedThroughByKeyboardAndByMouse(t *testing.T) {
	chromium := findChromium(t)
	p := openStep(t, chromium, startServers(t, "", "n1")[0].URL())
	run(p, chromedp.Evaluate[bool](noteSteps))
	// Without a GPU, painting is much of the cost. A transparent page is laid out and clicked as ever, but is not painted.
	run(p, chromedp.Evaluate[string](`document.body.style.opacity = "0"`))
	// Each change of address makes the browser draw its own toolbar again. The next test covers links.
	run(p, chromedp.Evaluate[bool](`history.replaceState = () => {}; true`))
	for _, c := range stage.Cases() {
		s, err := stage.Replay(c.Script)
		must(t, err)
		steps := s.Steps()
		var want, chosen []string
		for i, step := range steps {
			want = append(want, fmt.Sprintf("Step %d of %d: %s", i+1, len(steps), step.Why))
		}
		for _, v := range s.View().Chosen {
			chosen = append(chosen, fmt.Sprintf("slot %d %s", v.Slot, v.Value))
		}
		stepThrough := func(by string, takeAll func()) {
			p.isAt(0, len(steps))
			run(p, chromedp.Evaluate[int](`shown.length = 0`))
			takeAll()
			p.isAt(len(steps), len(steps))
			if diff := cmp.Diff(want, run(p, chromedp.Evaluate[[]string](`shown`))); diff != "" {
				t.Fatalf("%s by %s: the page did not show (-), but (+):\n%s", c.Name, by, diff)
			}
			p.shows("#chosen li", lines(chosen...))
			p.counts("#diagram text", len(steps))
		}
		p.press("#case", kb.ArrowDown)
		// The keys do not wait for the page, which must lose none of them.
		stepThrough("keyboard", func() { p.do(chromedp.KeyEvent(strings.Repeat(kb.ArrowRight, len(steps)))) })
		p.press("#position", kb.Home)
		stepThrough("mouse", func() {
			for i, step := range steps {
				p.clickAfter(i, controlFor(step))
			}
		})
	}
}

// The cluster wants a token, and lies behind a proxy's prefix.
func TestARunOfOnesOwnIsStagedSharedAndUndoneAndValuesStayText(t *testing.T) {
	chromium := findChromium(t)
	node := startServers(t, "sesame", "n1")[0]
	target, err := url.Parse(node.URL())
	must(t, err)
	proxy := httptest.NewServer(http.StripPrefix("/paxosd", httputil.NewSingleHostReverseProxy(target)))
	t.Cleanup(proxy.Close)
	p := openStep(t, chromium, proxy.URL+"/paxosd")

	const value = `<img src=x>&amp;"#é`
	p.enter("#p1 .value", value)
	p.isAt(1, 1)
	p.enter("#p2 .value", value)
	p.shows("#error", "The name .* is taken.*")
	p.press(`[data-command="bid p1"]`, kb.Enter)
	p.isAt(2, 2)
	p.shows("#error", "")
	// The focus stays in the list, so Enter delivers one message after another.
	p.press(`[data-command="deliver 1"]`, kb.Enter)
	for step := 3; step < 11; step++ {
		p.isAt(step, step)
		p.do(chromedp.KeyEvent(kb.Enter))
	}
	p.isAt(11, 11)
	p.shows("#a1 .promise, #a1 .votes, #a3 .votes", lines("1.p1", "slot 1 "+value+" 1.p1", ""))
	p.shows("#chosen .tag", regexp.QuoteMeta(value))
	p.shows("#p1 .ballot, #p1 .phase, #p1 .heard", lines("phase 2", "1.p1", "promised", "promised", "promised"))
	p.counts("main img", 0)

	p.click(`[data-command="repeat 1"]`)
	p.shows("#why", regexp.QuoteMeta("a1 has promised nothing higher, so it promises 1.p1 and reports its vote for "+value)+".*")
	p.click("#lose-all")
	p.shows("#calm", "No message is in flight.*")
	p.click("#back")
	p.counts("#flight li", 1)

	// The link holds the steps that were undone too.
	before := p.text("main")
	p.do(chromedp.Reload())
	p.isAt(16, 17)
	if after := p.text("main"); after != before {
		t.Errorf("the link shows\n%s\nand not\n%s", after, before)
	}

	// A script with a mistake is shown up to that line, and stays as it was typed.
	const wrong = "# <b>a note</b>\nbid p2\ndeliver <i>"
	p.follows("script=" + url.QueryEscape(wrong))
	p.shows("#error", `Line 3: "<i>" picks no message.*`)
	p.shows("#lesson", "<b>a note</b>")
	if got := run(p, chromedp.Evaluate[string](`document.querySelector("#script").value`)); got != wrong {
		t.Errorf("the editor holds %q", got)
	}
	run(p, chromedp.Evaluate[string](`document.querySelector("#script").value = "bid p2\ndeliver"`))
	p.click("#load")
	p.isAt(0, 5)
	p.follows("case=nonesuch")
	p.shows("#error", `There is no case "nonesuch".*`)

	must(t, node.Stop())
	p.click(`[data-command="bid p1"]`)
	p.shows("#error", "The reply had status 502")
}

func TestTheStepPageFitsWideAndNarrowScreens(t *testing.T) {
	chromium := findChromium(t)
	p := openStep(t, chromium, startServers(t, "", "n1")[0].URL())
	p.fits("step-empty", 1280, "light")
	p.follows("case=adopted-value&at=18")
	p.shows("#count", "Step 18 .*")
	p.click("#next")
	p.shows("#why", ".*must adopt A.*")
	p.shows(".stepped .changed", "promised")
	p.fits("step-wide", 1280, "light")
	p.fits("step-dark", 800, "dark")
	p.fits("step-narrow", 360, "light")
	long := "submit p1 " + strings.Repeat("W", 20) + "\nbid p1\ndeliver\ndeliver\ndeliver\ndeliver\nbid p2\ndeliver"
	p.follows("script=" + url.QueryEscape(long))
	p.shows("#chosen .tag", "W+")
	p.fits("step-long-narrow", 360, "light")
	if !run(p, chromedp.Evaluate[bool](`document.querySelector("#network").scrollIntoView();
		scrollY > 0 && document.querySelector("#why").getBoundingClientRect().top >= 0`)) {
		t.Error("on a narrow screen, the explanation is out of view for someone who delivers a message")
	}
	p.follows("case=duel&at=30")
	p.shows("#count", "Step 30 .*")
	p.fits("step-duel", 1440, "light")
}
