package diagram

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"paxosd/internal/testing/proctest"
	"paxosd/internal/verify/sim"
	"paxosd/paxos"
)

const markup = `</script><!--<img src=x onerror="document.title='run'">`

// failed is a short run with markup wherever text can be.
func failed() *sim.Result {
	const ms = time.Millisecond
	ballot := paxos.Ballot{Round: 3, Member: paxos.NewID("n1", "x")}
	prepare := sim.Event{At: ms, Kind: sim.Message, Node: "n1", Role: "proposer", Type: "prepare", Text: "prepare 3.n1", Ballot: ballot}
	delivered, lost := prepare, prepare
	delivered.To, delivered.Fate, delivered.Arrived = "n2", sim.Delivered, 2*ms
	lost.To, lost.Fate = "n3", sim.Lost
	return &sim.Result{
		Plan: sim.Plan{Mode: markup}, Nodes: []string{"n1", "n2", "n3"}, Elapsed: 5 * ms,
		Violation: &sim.Violation{At: 5 * ms, Invariant: sim.OneValue, Detail: markup},
		Events: []sim.Event{
			{Kind: sim.Up, Node: "n1", Text: "starts"},
			delivered, lost,
			{At: 3 * ms, Kind: sim.Message, Node: "n2", To: "n1", Type: "heartbeat", Text: "heartbeat", Fate: sim.Cut},
			{At: 4 * ms, Kind: sim.Down, Node: "n2", Text: "loses power"},
			{At: 5 * ms, Kind: sim.Broken, Text: markup},
		},
	}
}

func page(t *testing.T, r *sim.Result) string {
	t.Helper()
	var out bytes.Buffer
	if err := Write(&out, r); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestPageHoldsEveryEventAndLoadsNothing(t *testing.T) {
	r := sim.Record(sim.NewPlan(6))
	html := page(t, r)
	_, data, _ := strings.Cut(html, `id="run">`)
	var got run
	if err := json.NewDecoder(strings.NewReader(data)).Decode(&got); err != nil {
		t.Fatal(err)
	}
	if len(got.Events) != len(r.Events) || len(got.Events) == 0 {
		t.Errorf("the page has %d events of %d", len(got.Events), len(r.Events))
	}
	if link := regexp.MustCompile(`(src|href)=|url\(|@import|fetch\(`).FindString(html); link != "" {
		t.Errorf("the page has %q", link)
	}
}

func TestTextIsNeverWrittenAsMarkup(t *testing.T) {
	if html := page(t, failed()); strings.Contains(html, "<img") || strings.Count(html, "</script>") != 2 {
		t.Error("the page has the markup of an event")
	}
}

func TestBrowserDrawsTheRunAndFollowsABallot(t *testing.T) {
	program := proctest.Program(t, "chromium")
	path := filepath.Join(t.TempDir(), "run.html")
	if err := os.WriteFile(path, []byte(page(t, failed())), 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	ctx, closeBrowser := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.WindowSize(1000, 800), chromedp.StartTimeout(time.Minute),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))...)
	defer closeBrowser()
	ctx, closeTab := chromedp.NewContext(ctx)
	defer closeTab()
	if _, err := chromedp.Run(ctx, chromedp.Navigate("file://"+path)); err != nil {
		t.Fatal(err)
	}

	for _, step := range []struct{ do, selector, want string }{
		{"", "#verdict span", markup},
		{"", ".row", "0.000000n1starts|0.001000n1prepare 3.n1 · n3: lost|0.004000n2loses power|0.005000" + markup},
		{"", "#arrows .message path", "|||"}, // a line and a head, and a line and a cross
		{`document.querySelector(".row.proposer").click()`, ".row.dim", "0.000000n1starts|0.004000n2loses power"},
		{"", "#detail", "0.001000 s, n1 proposer: prepare 3.n1\n  to n2: arrives after 1.000 ms\n  to n3: lost"},
		{`controls.gossip.click()`, ".row small", " · n3: lost| · n1: cut off"},
		{`controls.find.value = "power"; controls.requestSubmit()`, ".row.selected", "0.004000n2loses power"},
	} {
		script := step.do + `; [...document.querySelectorAll("` + step.selector + `")].map((e) => e.textContent).join("|")`
		if got, err := chromedp.Run(ctx, chromedp.Evaluate[string](script)); err != nil || got != step.want {
			t.Errorf("after %q, %s shows %q (%v), want %q", step.do, step.selector, got, err, step.want)
		}
	}
}
