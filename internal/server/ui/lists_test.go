package ui

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"paxosd/internal/server"
	"paxosd/internal/server/access"
	"paxosd/internal/server/dev"
	"paxosd/internal/testing/proctest"
	"paxosd/node"
)

// answers makes that the reply to every question that the page asks from now on.
func (p tab) answers(yes bool) {
	p.t.Helper()
	run(p, chromedp.Evaluate[bool](fmt.Sprintf(`window.confirm = () => %t; true`, yes)))
}

func TestThePageOffersTheListsThatExist(t *testing.T) {
	chromium := findChromium(t)
	url := startServers(t, "", "n1")[0].URL()
	send(t, "POST", url+"/txn", `{"ops":[{"op":"append","list":" <b>  &","value":1},{"op":"append","list":"z","value":2}]}`).want(t, 200, "")
	p := openTab(t, chromium, url)
	p.shows("#names", "2 lists… <b>  &z")
	p.press("#names", kb.ArrowDown)
	p.shows("#entries .value", "1")
	p.press("#names", kb.ArrowDown)
	p.shows("#entries .value", "2")

	var ops []string
	for i := range 110 {
		ops = append(ops, fmt.Sprintf(`{"op":"append","list":"m%03d","value":0}`, i))
	}
	send(t, "POST", url+"/txn", `{"ops":[`+strings.Join(ops, ",")+`]}`).want(t, 200, "")
	p.enter("#list-name", "")
	p.shows("#names", `100\+ lists….*m098Type the start of a name for others`)
	p.enter("#list-name", "m10")
	p.shows("#names", `10 lists…m100.*m109`)
}

func TestThePageTrimsBoundsAndDeletesAndShowsOnlyWhatIsKept(t *testing.T) {
	chromium := findChromium(t)
	_, urls := startLab(t, dev.Config{})
	send(t, "POST", urls[1]+"/append", `{"values":[0,1,2,3,4,5]}`).want(t, 200, "")
	send(t, "POST", urls[1]+"/lists/default/trim", `{"before":1}`).want(t, 200, "")
	p := openTab(t, chromium, urls[0])
	p.shows("#entries .value", "5\n4\n3\n2\n1")
	send(t, "POST", urls[1]+"/lists/default/trim", `{"before":2}`).want(t, 200, "")
	p.shows("#entries .value", "5\n4\n3\n2")
	p.shows("#trimmed", "The entries before index 2 have been trimmed.")
	p.shows("#length", "4 entries")

	p.click("#removal summary")
	p.answers(false)
	p.click("#delete")
	p.answers(true)
	p.enter("#before", "7")
	p.shows("#removed", "Not done: .*length 6.*")
	p.enter("#before", "3")
	p.shows("#entries .value", "5\n4\n3")

	p.enter("#max-age", "a week")
	p.shows("#removed", "Not done: .*max_age.*")
	p.enter("#max-age", "24h")
	p.shows("#policy", " · keeps each for 24h")
	p.enter("#max-entries", "2")
	p.shows("#policy", " · keeps the newest 2 for 24h")
	p.shows("#entries .value", "5\n4")
	p.fits("removal-narrow", 360, "light")
	p.fits("removal-wide", 1240, "light")

	p.click("#delete")
	p.shows("#no-entries", "This list is empty.")
	p.shows("#policy, #names", "")
	p.appends("6", 6)
	p.shows("#entries .value", "6")
}

func TestThePageFollowsAListThatIsTrimmedBetweenItsReads(t *testing.T) {
	chromium := findChromium(t)
	url := startServers(t, "", "n1")[0].URL()
	p := openTab(t, chromium, url)
	p.shows("#no-entries", "This list is empty.")
	// Each read by index is overtaken, as on a busy list with a short retention.
	run(p, chromedp.Evaluate[bool](`{
		const real = fetch, post = (path, body) => real(path, {method: "POST", body: JSON.stringify(body)});
		window.fetch = async (path, options) => {
			if (path.includes("from=")) {
				const {index} = await (await post("append", {value: "newest"})).json();
				await post("lists/default/trim", {before: index});
			}
			return real(path, options);
		};
	}; true`))
	send(t, "POST", url+"/append", `{"values":[0,1]}`).want(t, 200, "")
	p.shows("#entries td:not(.dev-only)", "2\n\"newest\"")
	p.shows("#trimmed", "The entries before index 2 have been trimmed.")
}

func TestThePageNeedsTheSecretToRemoveAndTellsOfAnotherCluster(t *testing.T) {
	chromium := findChromium(t)
	address := proctest.Address(t)
	found := func(value string) *server.Server {
		listener, err := net.Listen("tcp", address)
		must(t, err)
		s, err := server.Start(listener, server.Config{
			Node: node.Config{Name: "n1", Dir: t.TempDir(), Peers: map[string]string{"n1": address}}, Mount: Mount,
			Keys: keysOf(t, access.Files{Secret: "hush"}),
		})
		must(t, err)
		t.Cleanup(func() { must(t, s.Stop()) })
		send(t, "POST", s.URL()+proctest.Patient("/append"), `{"values":[0,`+value+`]}`).want(t, 200, "")
		return s
	}
	old := found("1")
	p := openTab(t, chromium, old.URL())
	p.shows("#entries .value", "1\n0")
	p.click("#removal summary")
	p.answers(true)
	p.enter("#before", "1")
	p.shows("#removed", "Not done: .*secret.*")
	p.enter("#secret", "hush")
	p.enter("#before", "1")
	p.shows("#entries .value", "1")
	p.shows("#replaced", "")

	must(t, old.Stop())
	found("2")
	p.shows("#replaced", `This is now cluster \w+, not \w+, as after a restore.*`)
	p.shows("#entries .value", "2\n0")
	p.picture("replaced")
}
