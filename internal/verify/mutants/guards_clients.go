package mutants

func inClient(run string) Test  { return Test{"./client", run} }
func inScript(name string) Test { return Test{"./cmd/paxosd", "TestScripts/^" + name + "$"} }

// clientGuards each take away a defence of the Go client or of the commands.
var clientGuards = []Mutant{
	{
		"share-bad-value", "a value that a node will refuse shares a request with others",
		[]Edit{{"client/combine.go", "if p.bad {", "if false {"}},
		[]Test{inClient("TestNoCallGetsTheErrorOfAnothersValue")},
	},
	{
		"ignore-retry-after", "a node is asked again before its Retry-After has passed",
		[]Edit{{"client/retry.go", "now.Add(retryAfter)", "now"}},
		[]Test{inClient("TestAnEndpointIsLeftAlone")},
	},
	{
		"name-no-endpoint", "a call that gets nowhere names no endpoint",
		[]Edit{{"client/retry.go", "verdict.Message = k.misses.String()", "_ = k.misses"}},
		[]Test{inClient("TestACallThatGetsNowhere")},
	},
	{
		"warn-every-time", "a client warns of a failure at every retry",
		[]Edit{{"client/misses.go", "if isNews {", "if isNews || true {"}},
		[]Test{inClient("TestAnEndpointThatIsPassedOver")},
	},
	{
		"retry-forbidden", "a call that the token may not make is tried again",
		[]Edit{{"client/call.go", "m.final = resp.StatusCode <", "m.final = resp.StatusCode != http.StatusForbidden && resp.StatusCode <"}},
		[]Test{inClient("TestForbiddenIsDefinite")},
	},
	{
		"token-to-proxy", "plain HTTP, with its token, goes to HTTP_PROXY",
		[]Edit{{"internal/reach/reach.go", `if r.URL.Scheme != "https" {`, "if false {"}},
		[]Test{inScript("proxy")},
	},
}
