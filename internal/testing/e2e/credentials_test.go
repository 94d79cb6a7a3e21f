package e2e

import (
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestUnderLoadAClusterChangesItsSecretAndItsTokens(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c, dirs := proctest.New(t, 3, "--mode", mode), []string{t.TempDir(), t.TempDir(), t.TempDir()}
		write := func(i int, generations ...string) {
			for _, file := range []string{"secret", "token", "access"} {
				var text string
				for _, generation := range generations {
					text += generation + "-" + strings.Replace(file, "access", "access write load", 1) + "\n"
				}
				putCredentials(t, filepath.Join(dirs[i], file), text)
			}
		}
		for i, n := range c {
			write(i, "old")
			for _, file := range []string{"secret", "token", "access"} {
				n.Flags = append(n.Flags, "--"+file+"-file", filepath.Join(dirs[i], file))
			}
		}
		c.Start()

		var sending sync.RWMutex // held while the old credentials are in use
		var acknowledged atomic.Int64
		generation, h := "old", newHistory(t)
		var stops []func()
		for _, n := range c {
			for _, kind := range []string{"secret", "token", "access"} {
				stops = append(stops, h.every(5*time.Millisecond, func() {
					sending.RLock()
					defer sending.RUnlock()
					r := request{Path: proctest.Patient("/lists/load/append?tail=0"), Body: `{"value":1}`, Token: generation + "-" + kind}
					if reply := n.Send(t.Context(), r); reply.OK() {
						acknowledged.Add(1)
					} else if t.Context().Err() == nil {
						t.Errorf("%s with %s: %v", n.Name, r.Token, reply)
					}
				}))
			}
		}
		step := func(generations ...string) {
			for i := range c {
				write(i, generations...)
				goal := acknowledged.Load() + 50
				proctest.Await(t, "more appends", func() bool { return acknowledged.Load() >= goal })
			}
		}
		step("old", "new")
		sending.Lock()
		generation = "new"
		sending.Unlock()
		step("new", "old")
		step("new")
		for _, n := range c {
			for _, old := range []string{"old-secret", "old-token", "old-access"} {
				proctest.Await(t, old+" to be refused", func() bool {
					return n.Send(t.Context(), request{Path: "/status", Token: old}).Status == http.StatusUnauthorized
				})
			}
		}
		time.Sleep(1500 * time.Millisecond) // the streams that were opened with the old secret end
		step("new")
		for _, stop := range stops {
			stop()
		}

		var got struct{ Length int64 }
		c[0].Token = "new-token"
		c[0].Get("/lists/load?tail=0", &got)
		if got.Length != acknowledged.Load() {
			t.Errorf("the list has %d entries, and %d were acknowledged", got.Length, acknowledged.Load())
		}
		for _, n := range c {
			if strings.Contains(n.Log(), "refused a peer") {
				t.Errorf("%s refused a peer", n.Name)
			}
		}
	})
}

// putCredentials replaces a file in one step, and gives its path.
func putCredentials(t *testing.T, path, text string) string {
	t.Helper()
	check(t, errors.Join(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path)))
	return path
}

func credentialsFile(t *testing.T, text string) string {
	t.Helper()
	return putCredentials(t, filepath.Join(t.TempDir(), "file"), text)
}

// expectAnswers asks for path with each of the credentials.
func expectAnswers(t *testing.T, n *proctest.Node, path string, status int, credentials ...string) {
	t.Helper()
	for _, credential := range credentials {
		if reply := n.Send(t.Context(), request{Path: path, Token: credential}); reply.Status != status {
			t.Fatalf("%s answers %s with %q by %d (%v), want %d", n.Name, path, credential, reply.Status, reply.Err, status)
		}
	}
}

// awaitLogged waits until the running node has logged the text so many times.
func awaitLogged(t *testing.T, n *proctest.Node, times int, text string) {
	t.Helper()
	proctest.Await(t, n.Name+" to log "+text, func() bool { return n.Exited() || strings.Count(n.Log(), text) >= times })
	if n.Exited() {
		t.Fatalf("%s has exited", n.Name)
	}
}

func TestACommentOpensNoDoor(t *testing.T) {
	slow(t)
	token := credentialsFile(t, "#\n#old-token-1\n// alice\nthe-token\n")
	n := proctest.NewNode(t, "n1", "--secret-file", credentialsFile(t, "# cluster secret\nthe-secret\n"), "--token-file", token,
		"--access-file", credentialsFile(t, "// read only\nviewer read # the wall\n"))
	proctest.Cluster{n}.Start()
	for _, path := range []string{"/backup", "/list", "/peer/messages"} {
		expectAnswers(t, n, path, http.StatusUnauthorized, "# cluster secret", "#", "#old-token-1", "old-token-1", "// alice", "//")
	}
	expectAnswers(t, n, "/backup", http.StatusOK, "the-secret")
	expectAnswers(t, n, "/list", http.StatusOK, "the-token", "viewer")
	if out, err := proctest.Command(t, "append", "1", "--endpoints", n.URL, "--token-file", token, "--timeout", "1m").CombinedOutput(); err != nil {
		t.Errorf("a command with the same file: %v: %s", err, out)
	}
	if reply := n.Send(t.Context(), request{Path: "/peer/messages", Token: "# cluster secret"}); !strings.Contains(string(reply.Body), "first line") {
		t.Errorf("an older peer that sends the comment is told %v", reply)
	}
}

func TestAnEditThatTakesRightsAwayGivesNone(t *testing.T) {
	slow(t)
	token, access := credentialsFile(t, "#team2\nthe-token\n"), credentialsFile(t, "leaver read\nviewer read,write")
	n := proctest.NewNode(t, "n1", "--token-file", token, "--access-file", access)
	proctest.Cluster{n}.Start()
	check(t, os.WriteFile(token, []byte("#team2\n"), 0o600))
	check(t, os.WriteFile(access, []byte("viewer read"), 0o600))
	// A credential that is refused makes the node read its files at once.
	expectAnswers(t, n, "/list", http.StatusUnauthorized, "unknown", "#team2", "leaver")
	expectAnswers(t, n, "/list", http.StatusOK, "viewer")
}

func TestNodesAgreeOnASecretHoweverEachFileWasEdited(t *testing.T) {
	slow(t)
	texts := []string{
		"\uFEFF# Notepad\r\n\r\n\"the-secret\"\r\n",
		"\xFF\xFE" + strings.Join(strings.Split("export PAXOSD_SECRET=the-secret\r\n", ""), "\x00") + "\x00",
		"the-secret  # since May",
	}
	c := proctest.New(t, len(texts))
	for i, n := range c {
		n.Flags = append(n.Flags, "--secret-file", credentialsFile(t, texts[i]))
	}
	c.Launch()
	for _, n := range c {
		expectAnswers(t, n, "/peer/messages", http.StatusMethodNotAllowed, "the-secret", texts[2]) // so past the secret
	}
	c.AwaitReady()
	for _, n := range c {
		expectAnswers(t, n, "/backup", http.StatusOK, "the-secret")
	}
}

func TestTheSecretsOfTheLastReleaseWorkBesideIt(t *testing.T) {
	secrets := []string{"#k8Jq2!xP", "correct horse battery", `"quoted"`, "SECRET=abc123", "abc123 # note", "abc123\n# note"}
	slowCases(t, secrets, func(t *testing.T, secret string) {
		file := credentialsFile(t, secret+"\n")
		c := proctest.New(t, 2, "--secret-file", file, "--access-file", credentialsFile(t, "# nobody\n"))
		c[0].Build = proctest.Released
		c.Start()
		for i, n := range c {
			if out, err := c[1-i].Build.Command(t, "append", "1", "--endpoints", n.URL, "--secret-file", file, "--timeout", "1m").CombinedOutput(); err != nil {
				t.Errorf("the other release's append at %s: %v: %s", n.Name, err, out)
			}
		}
	})
}

func TestAFileOfAnotherKindIsNotTakenForCredentials(t *testing.T) {
	slow(t)
	stem := filepath.Join(t.TempDir(), "node")
	check(t, proctest.WriteCertificates(stem, "127.0.0.1"))
	for want, file := range map[string]string{
		"a certificate or a key": stem + ".crt",
		"only an --access-file":  credentialsFile(t, "KX2LQ7ZP4WMA6CTRB3HNE5YVDF read\n"),
		"looks like a setting":   credentialsFile(t, "PAXOSD_ID=n1\nPAXOSD_TOKEN=abc123\n"),
		"placeholder":            credentialsFile(t, "${TOKEN}\n"),
		"but for comments":       credentialsFile(t, "#\n"),
	} {
		expectNoStart(t, want, "--token-file", file)
	}
}

// expectNoStart runs a node that must exit, and say why.
func expectNoStart(t *testing.T, why string, flags ...string) {
	t.Helper()
	n := proctest.NewNode(t, "n1", flags...)
	n.Start()
	proctest.Await(t, "the node to exit", func() bool { return n.Exited() || strings.Contains(n.Log(), "listening") })
	if !n.Exited() || n.Wait() != 1 || !strings.Contains(n.Log(), why) {
		t.Errorf("want an exit with %q, and the log is: %s", why, n.Log())
	}
}

func TestAKeyWithAPassphraseIsCalledSo(t *testing.T) {
	slow(t)
	openssl, dir := proctest.Program(t, "openssl"), t.TempDir()
	run := func(args string) {
		cmd := exec.Command(openssl, strings.Fields(args)...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("openssl %s: %v: %s", args, err, out)
		}
	}
	run("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=n1 -passout pass:hush -keyout pkcs8 -out cert")
	run("pkey -in pkcs8 -passin pass:hush -traditional -aes256 -passout pass:hush -out traditional")
	for _, key := range []string{"pkcs8", "traditional"} {
		expectNoStart(t, key+" has a passphrase", "--tls-cert", filepath.Join(dir, "cert"), "--tls-key", filepath.Join(dir, key))
	}
	run("pkey -in traditional -passin pass:hush -out plain") // as the message advises
	n := proctest.NewNode(t, "n1", "--tls-cert", filepath.Join(dir, "cert"), "--tls-key", filepath.Join(dir, "plain"))
	n.Start()
	awaitLogged(t, n, 1, "url=https://")
}

func TestSIGHUPReadsTheFilesAgainAndStopsNothing(t *testing.T) {
	slow(t)
	token := credentialsFile(t, "old-token\n")
	n := proctest.NewNode(t, "n1", "--token-file", token)
	proctest.Cluster{n}.Start()
	hangUp := func() {
		before := strings.Count(n.Log(), "SIGHUP")
		n.Signal(syscall.SIGHUP)
		awaitLogged(t, n, before+1, "SIGHUP")
	}
	putCredentials(t, token, "new-token\n")
	hangUp()
	expectAnswers(t, n, "/list", http.StatusUnauthorized, "old-token")

	check(t, os.Remove(token))
	hangUp()
	warnings := strings.Count(n.Log(), "cannot reload")
	hangUp()
	if again := strings.Count(n.Log(), "cannot reload"); warnings == 0 || again != warnings+1 {
		t.Errorf("the missing file was logged %d times, and %d after another SIGHUP", warnings, again)
	}
	expectAnswers(t, n, "/list", http.StatusOK, "new-token")
	n.Stop()
}

// Kubernetes writes a Secret's files to a new directory, and then replaces one link.
func TestAChangedSecretVolumeIsLoggedWithNoRequest(t *testing.T) {
	slow(t)
	volume, names := t.TempDir(), []string{"secret-file", "token-file", "access-file", "tls-cert", "tls-key", "tls-ca"}
	publish := func(generation string) {
		dir, link := t.TempDir(), filepath.Join(volume, "..data")
		in := func(name string) string { return filepath.Join(dir, name) }
		putCredentials(t, in("secret-file"), generation+"-secret\n")
		putCredentials(t, in("token-file"), generation+"-token\n")
		putCredentials(t, in("access-file"), generation+"-viewer read\n")
		check(t, proctest.WriteCertificates(in("tls"), "127.0.0.1"))
		check(t, errors.Join(os.Rename(in("tls.crt"), in("tls-cert")), os.Rename(in("tls.key"), in("tls-key")), os.Rename(in("tls.ca"), in("tls-ca"))))
		check(t, errors.Join(os.Symlink(dir, link+"_tmp"), os.Rename(link+"_tmp", link)))
	}
	publish("old")
	n := proctest.NewNode(t, "n1")
	for _, name := range names {
		check(t, os.Symlink("..data/"+name, filepath.Join(volume, name)))
		n.Flags = append(n.Flags, "--"+name, filepath.Join(volume, name))
	}
	n.Start()
	awaitLogged(t, n, 1, "listening")
	publish("new")
	for _, name := range names {
		awaitLogged(t, n, 1, "reloaded --"+name)
	}
	if out, err := proctest.Command(t, "append", "1", "--endpoints", n.Listen, "--timeout", "1m",
		"--tls-ca", filepath.Join(volume, "tls-ca"), "--token-file", filepath.Join(volume, "token-file")).CombinedOutput(); err != nil {
		t.Errorf("with the new files: %v: %s", err, out)
	}
}

func TestHalfWrittenFilesChangeNothing(t *testing.T) {
	slow(t)
	secret, access := credentialsFile(t, "the-secret\n"), credentialsFile(t, "viewer read billing/\n")
	n := proctest.NewNode(t, "n1", "--secret-file", secret, "--access-file", access)
	proctest.Cluster{n}.Start()
	putCredentials(t, secret, "th")
	putCredentials(t, access, "viewer read")
	expectAnswers(t, n, "/backup", http.StatusUnauthorized, "th")
	expectAnswers(t, n, "/list", http.StatusForbidden, "viewer")
	expectAnswers(t, n, "/backup", http.StatusOK, "the-secret")
	awaitLogged(t, n, 2, "half written")
}

func TestDeletingTheLastTokenWithdrawsIt(t *testing.T) {
	slow(t)
	token, access := credentialsFile(t, "token-1\n"), credentialsFile(t, "viewer read\n")
	n := proctest.NewNode(t, "n1", "--token-file", token, "--access-file", access)
	proctest.Cluster{n}.Start()
	putCredentials(t, token, "#token-1\n")
	putCredentials(t, access, "")
	awaitLogged(t, n, 2, "withdrawn")
	expectAnswers(t, n, "/list", http.StatusUnauthorized, "token-1", "#token-1", "viewer", "")
	putCredentials(t, token, "token-2\n")
	expectAnswers(t, n, "/list", http.StatusOK, "token-2")
}

func TestARunningTailAndLockFollowTheirTokenFile(t *testing.T) {
	slow(t)
	held, sent := credentialsFile(t, "old-token\nnew-token\n"), credentialsFile(t, "old-token\n")
	n := proctest.NewNode(t, "n1", "--token-file", held)
	proctest.Cluster{n}.Start()
	n.Token = "new-token"
	start := func(command string, args ...string) *proctest.Process {
		return proctest.Start(t, proctest.Command(t, append([]string{command, "--endpoints", n.URL, "--token-file", sent, "--timeout", "1m"}, args...)...))
	}
	finish := filepath.Join(t.TempDir(), "finish")
	tail := start("tail")
	lock := start("lock", "a", "--ttl", "10m", "--", "sh", "-c", `echo held; until [ -e "$0" ]; do sleep 0.1; done`, finish)
	n.Must(request{Path: proctest.Patient("/append"), Body: `{"value": "before"}`})
	tail.AwaitLog("before")
	lock.AwaitLog("held")
	stale := start("tail", "--token-file", credentialsFile(t, "old-token\n"))
	stale.AwaitLog("before")

	putCredentials(t, sent, "new-token\n")
	time.Sleep(time.Second) // a command looks at its file no more often
	putCredentials(t, held, "new-token\n")
	stale.AwaitLog("wrong or missing") // so the watches that began with the old token have been ended
	n.Must(request{Path: proctest.Patient("/append"), Body: `{"value": "after"}`})
	tail.AwaitLog("after")
	putCredentials(t, finish, "")
	lock.Wait()
	if state := n.Must(request{Path: proctest.Patient("/locks/a")}); strings.Contains(string(state), `"locked"`) {
		t.Errorf("the lock was not freed: %s", lock.Log())
	}
}
