package mutants

const apiDir = "internal/server/httpapi/"

// requestRows are the guards against what clients and proxies do with requests.
var requestRows = []row{
	{Mutant{
		"uncounted-txn", "a large transaction counts against no quota while its reply is sent",
		[]Edit{{apiDir + "route_txn.go", "c.hold(req.size())", "c.hold(0)"}},
		[]Test{inAPI("TestLargeTransactionsAndPagesShareAQuota")},
	}, inE2E("TestSlowReadersOfLargeRepliesShareAQuota/transactions")},
	{Mutant{
		"uncounted-page", "a large page of names counts against no quota while it is sent",
		[]Edit{{apiDir + "route_listing.go", "c.hold(len(c.out))", "c.hold(0)"}},
		[]Test{inAPI("TestLargeTransactionsAndPagesShareAQuota")},
	}, inE2E("TestSlowReadersOfLargeRepliesShareAQuota/pages")},
	{Mutant{
		"ignore-memory-cap", "a node takes more connections than its memory cap holds",
		[]Edit{{"internal/engine/connlimit/connlimit.go", "max((memory-nodeBytes)/clientBytes, minClients)", "int64(files)"}},
		[]Test{{"./internal/engine/connlimit", "TestClientsGetWhatBothFilesAndMemoryAllow"}},
	}, inE2E("TestANodeTakesAsManyClientsAsThePodsMemoryHolds")},
	{Mutant{
		"cut-off-writer", "the reply to a write breaks off when a trim overtakes it",
		[]Edit{{apiDir + "entries.go", "if c.unheard || ", "if c.started || "}},
		[]Test{inAPI("TestAReplyToAWriteThatLosesItsEntriesMidway")},
	}, inE2E("TestAWriterLearnsItsOutcome")},
	{Mutant{
		"shorten-keyed-txn", "a transaction of the Go client loses the last entries of a read",
		[]Edit{{apiDir + "route_txn.go", `c.asksAgain = c.key != ""`, "c.asksAgain = false"}},
		[]Test{inAPI("TestATransactionWithAKeyNeverLacksItsLastEntries")},
	}, inE2E("TestATransactionWithAKeyGetsItsLastEntries")},
	{Mutant{
		"reset-uploader", "a node hangs up on a client that is still sending a body which it has refused",
		[]Edit{{apiDir + "body.go", "if !c.mustDrain {", "if true {"}},
		nil,
	}, inE2E("TestAClientThatSendsAllBeforeItReads")},
	{Mutant{
		"trust-proxy", "the client sends a name that a proxy turns into another",
		[]Edit{{"client/proxy.go", "if !fragile {", "if !fragile || true {"}},
		[]Test{{"./client", "TestANameThatAProxyCouldChange"}},
	}, inE2E("TestNoNameStandsForAnother/checkout")},
}
