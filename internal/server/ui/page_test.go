package ui

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"paxosd/internal/server/dev"
	"paxosd/node"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `directory`")

func TestANodeThatIsCutOffFallsBehindAndCatchesUp(t *testing.T) {
	chromium := findChromium(t)
	c, urls := startLab(t, dev.Config{})
	p := openTab(t, chromium, urls[0])
	p.shows("#verdict", "All 3 nodes take appends")
	p.appends("1", 0)
	p.shows("#entries .chip:not(.lacks)", "n1\nn2\nn3")

	p.click("#node-n3 .wire")
	p.shows("#node-n3 .state", "not ready")
	p.counts(`#map [data-link="cut"]`, 2)
	p.appends("2", 1)
	p.appends("3", 2)
	p.shows("#node-n3 .lag", "2 behind")
	p.shows("#entries .lacks", "not n3\nnot n3")
	p.shows("#slots .winner", "n1\nn1\nn1")
	p.counts("#slots .bar.lacks", 2)
	p.shows("#verdict", "2 of 3 nodes take appends")
	p.shows("#appends .peak", `peak (0\.)?[1-9].*`)

	p.press("#link-n1-n3", kb.Enter) // one link is enough
	p.counts(`#map [data-link="up"]`, 2)
	p.shows("#node-n3 .lag", "")
	p.counts("#entries .chip:not(.lacks)", 9)
	p.shows("#verdict", "All 3 nodes take appends")

	p.press("#loss", kb.End)
	p.shows("#verdict", "No node can take appends")
	if loss := c.Faults().Loss; loss != 1 {
		t.Errorf("the cluster loses %v of its messages, not all", loss)
	}
	p.click("#repair")
	p.shows("#loss-shown", "0%")
}

func TestNodesStopAndStartAndARepeatedAppendCountsOnce(t *testing.T) {
	chromium := findChromium(t)
	c, urls := startLab(t, dev.Config{})
	p := openTab(t, chromium, urls[0])
	p.press("#through", "n2")
	p.click("#node-n2 button.power")
	p.click("#node-n3 button.power")
	p.shows("#nodes .state", "not ready\nstopped\nstopped")
	p.shows("#node-n1 a.power", "")
	p.enter("#value", "once")
	p.shows("#outcome", "Not appended: no node 'n2' is running.")

	p.click("#node-n2 button.power")
	p.shows("#nodes .state", "ready\nready\nstopped")
	// The append takes effect, and its reply is lost.
	run(p, chromedp.Evaluate[bool](`{
		const real = fetch;
		window.fetch = async (path, options) => {
			const reply = await real(path, options);
			if (options.method !== "POST") return reply;
			window.fetch = real;
			throw new TypeError("lost");
		};
	}; true`))
	p.click("#append")
	p.shows("#outcome", "It may or may not be appended.*")
	p.shows("#entries .value", `"once"`)
	p.click("#append")
	p.shows("#outcome", "Appended through n2 at index 0,.*")

	must(t, c.StopNode("n1"))
	p.shows("#verdict", "Out of date")
	p.click("#lost a")
	eventually(t, "the page has moved", func() bool {
		location, _ := chromedp.Run(p.ctx, chromedp.Location()) // it fails while the page changes
		return location == urls[1]+"/ui"
	})
	p.click("#repair")
	p.shows("#verdict", "All 3 nodes take appends")
}

func TestValuesShowAsTextWithAllTheirDigits(t *testing.T) {
	chromium := findChromium(t)
	s := startServers(t, "", "n1")[0]
	p := openTab(t, chromium, s.URL())
	p.shows("#no-entries", "This list is empty.")
	var want []string
	for i, value := range []struct{ typed, stored string }{
		{`<script>document.title = 1</script>`, `"<script>document.title = 1</script>"`},
		{`"<img src=x onerror=alert(1)>"`, `"<img src=x onerror=alert(1)>"`},
		{`9007199254740993`, `9007199254740993`},
		{`{"b": 1.10, "2": [1e400, {}], "b": -0}`, `{"b":1.10,"2":[1e400,{}],"b":-0}`},
		{`["],\"", "\\", []]`, `["],\"","\\",[]]`},
		{`1, "expect_length": 0`, `"1, \"expect_length\": 0"`},
		{`é  世界`, `"é  世界"`},
	} {
		p.appends(value.typed, i)
		want = append(want, value.stored)
	}
	if got := held(t, s.Node(), "default"); !slices.Equal(got, want) {
		t.Fatalf("the list holds %q, want %q", got, want)
	}
	slices.Reverse(want)
	p.shows("#entries .value", lines(want...))
	p.do(chromedp.Reload()) // now they come in one reply
	p.shows("#entries .value", lines(want...))
	p.counts("#entries .value *", 0)

	p.enter("#list-name", "a/b?<i>")
	p.appends(strings.Repeat("x", 5000), 0)
	p.shows("#entries .value", `"x{299}… \(5,002 bytes in all\)`)
	p.enter("#list-name", "..")
	p.enter("#value", "1")
	p.shows("#outcome", "Not appended: a list cannot be named.*")
}

func TestServeAsksForItsTokenAndShowsOnlyWhatItKnows(t *testing.T) {
	chromium := findChromium(t)
	servers := startServers(t, "open sesame", "athens", "paxos-island-2", "sparta")
	p := openTab(t, chromium, servers[0].URL())
	p.shows("#verdict", "Locked")
	p.enter("#token", "wrong")
	p.shows("#token-error", "The node refused that token.")
	p.picture("token")
	p.enter("#token", "naïve")
	p.shows("#token-error", ".* ASCII .*")
	p.enter("#token", "open sesame ")
	p.shows("#nodes .state", "ready\nreachable\nreachable")
	p.appends("1", 0)

	p.do(chromedp.Reload())
	p.shows("#nodes .applied", "1\n1\n1")
	eventually(t, "the page shows the highest ballot that athens has seen, whoever bid it", func() bool {
		return run(p, chromedp.TextContent(chromedp.CSS("#node-athens .ballot"))) == servers[0].Node().Status().Ballot
	})
	p.shows("#nodes li:not(#node-athens) .ballot", "–\n–")
	p.counts(`#map [data-link="unknown"]`, 1)
	p.shows("button, select, [role=button]", "Change token\n1 list…default\nAppend")

	must(t, servers[2].Stop())
	p.shows("#nodes .state", "ready\nreachable\nunreachable")
	p.appends("2", 1)
	p.shows("#node-sparta .lag", "1 behind")
	p.picture("serve")
	must(t, servers[0].Stop())
	p.shows("#lost", "No news from athens.*")
}

func TestThePageFitsWideAndNarrowScreens(t *testing.T) {
	chromium := findChromium(t)
	for name, cfg := range map[string]dev.Config{"three": {}, "nine": {Nodes: 9, Mode: node.Leader}} {
		t.Run(name, func(t *testing.T) {
			_, urls := startLab(t, cfg)
			p := openTab(t, chromium, urls[0])
			p.press("#rivals", kb.ArrowDown)
			p.shows("#entries .value", `(?s).*"rival":"n3".*`)
			if *screenshots != "" {
				time.Sleep(25 * time.Second) // to fill the charts
			}
			p.click("#node-n3 .wire")
			p.shows("#node-n3 .lag", `([4-9]|\d\d+) behind`)
			p.shows("#node-n3 .state", "not ready")
			p.fits(name+"-wide", 1240, "light")
			p.fits(name+"-dark", 800, "dark")
			p.fits(name+"-narrow", 360, "light")
		})
	}
}

func (p tab) fits(name string, width int64, scheme string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(p.t, err)
	p.do(chromedp.EmulateViewport(width, 800))
	eventually(p.t, name+" needs no sideways scrolling, and cuts off no slot", func() bool {
		return run(p, chromedp.Evaluate[bool](
			`[...document.querySelectorAll("html, .card, #slots th, #slots .chip")].every(e => e.scrollWidth <= e.clientWidth)`))
	})
	p.picture(name)
}

func (p tab) picture(name string) {
	p.t.Helper()
	if *screenshots != "" {
		must(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), run(p, chromedp.FullScreenshot(100)), 0o600))
	}
}
