package httpapi

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/server/access"
	"paxosd/internal/server/listjson"
	"paxosd/internal/testing/rsmtest"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

// keysIn writes a file in dir for each content that is not empty, and reads them.
func keysIn(t *testing.T, dir, secret, token, grants string) access.Keyring {
	t.Helper()
	file := func(name, content string) string {
		if content == "" {
			return ""
		}
		writeFile(t, filepath.Join(dir, name), content)
		return filepath.Join(dir, name)
	}
	files := access.Files{Secret: file("secret", secret), Token: file("token", token), Access: file("access", grants)}
	k, err := access.Open(files, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func keys(t *testing.T, secret, token, grants string) access.Keyring {
	t.Helper()
	return keysIn(t, t.TempDir(), secret, token, grants)
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

const asToken, asSecret = "Authorization: Bearer token", "Authorization: Bearer secret"

var stockedNames = []string{"a", "b", "default", "mine/a", "private-name"}

// stocked gives a site with a list and a lock of each of those names, and a token with grant.
func stocked(t *testing.T, grant string) *site {
	s := newSite(t, Config{Keys: keys(t, "secret", "", "token "+grant)})
	for _, name := range stockedNames {
		s.do("POST /lists/"+escape(name)+"/append", `{"values":[`+strings.Repeat(`"entry of `+name+`",`, 100)+`0]}`, asSecret).has(http.StatusOK)
		s.do("PUT /lists/"+escape(name)+"/retention", `{"max_entries":9999}`, asSecret).has(http.StatusOK)
		s.do("POST /locks/"+escape(name)+"/lock", `{"owner":"a"}`, asSecret).has(http.StatusOK)
	}
	return s
}

func escape(name string) string { return strings.ReplaceAll(name, "/", "%2F") }

// effects runs a request, and names the right that each of its effects takes, as in "trim b".
func (s *site) effects(line, body string) (got reply, effects []string) {
	s.t.Helper()
	var before, after rsmtest.State
	members := s.fake.Status().Members
	s.fake.with(func() { before.Data = maps.Clone(s.fake.state.Data) })
	got = s.do(line, body, asToken)
	s.fake.with(func() { after.Data = maps.Clone(s.fake.state.Data) })
	for _, name := range stockedNames {
		was, is := list.Stat(&before, name), list.Stat(&after, name)
		if was.Length != is.Length || lock.Get(&before, name) != lock.Get(&after, name) {
			effects = append(effects, "write "+name)
		}
		if was.First != is.First || was.Retention != is.Retention || !reflect.DeepEqual(listjson.FeedOf(list.Feeds(&before), name), listjson.FeedOf(list.Feeds(&after), name)) {
			effects = append(effects, "trim "+name)
		}
		streams := got.header.Get("Content-Type") == typeEvents[0] && strings.Contains(line, "/"+escape(name)+"/")
		if streams || strings.Contains(got.body, "entry of "+name) || strings.Contains(got.body, `"name":"`+name+`"`) {
			effects = append(effects, "read "+name)
		}
	}
	if !slices.Equal(members, s.fake.Status().Members) || effects == nil && !maps.EqualFunc(before.Data, after.Data, bytes.Equal) {
		effects = append(effects, "operate ")
	}
	return got, effects
}

// opens has all that each right is for. A route that is not here takes the secret, or is open to all.
var opens = map[string][]string{
	"read": {
		"GET /export", "GET /list", "GET /lists", "GET /lists/a", "GET /lists/a/feed", "GET /lists/a/retention", "GET /lists/a/watch", "GET /locks", "GET /locks/a",
		"GET /members", "GET /metrics", "GET /status", "GET /watch",
	},
	"write": {"POST /append", "POST /lists/a/append", "POST /locks/a/lock", "POST /locks/a/renew", "POST /locks/a/unlock"},
	"trim":  {"DELETE /lists/a", "GET /lists/a/feed", "GET /lists/a/retention", "POST /lists/a/trim", "PUT /lists/a/retention"},
}

func TestNoRouteShowsOrChangesWhatItsTokenMayNot(t *testing.T) {
	for _, rights := range []string{"read", "write", "trim", "read,write,trim"} {
		for _, prefix := range []string{"", "mine/"} {
			t.Run(rights+" "+prefix, func(t *testing.T) {
				s := stocked(t, rights+" "+prefix)
				var opened []string
				for _, e := range s.endpoints() {
					for _, name := range []string{"a", "mine/a"} {
						line := strings.Replace(e.line+"/", "/a/", "/"+escape(name)+"/", 1)
						line = strings.TrimSuffix(line, "/")
						got, effects := s.effects(line, strings.Replace(e.body, "order-", "mine/order-", 1))
						for _, effect := range effects {
							right, of, _ := strings.Cut(effect, " ")
							if !strings.Contains(rights, right) || !strings.HasPrefix(of, prefix) || got.status != http.StatusOK {
								t.Errorf("%s: it could %s, and got %d", line, effect, got.status)
							}
						}
						switch open := slices.Contains(openPatterns, e.pattern); {
						case got.status != http.StatusOK && got.status != http.StatusConflict: // the lock is taken
							got.rejects(forbidden)
						case prefix != "" && name == "a" && (strings.Contains(e.pattern, "{") || e.line == "GET /watch"):
							t.Errorf("%s is outside the prefix, and got %s", line, got.body)
						case !open && name != "a":
							opened = append(opened, e.line)
						}
					}
				}
				var want []string
				for right := range strings.SplitSeq(rights, ",") {
					want = append(want, opens[right]...)
				}
				if strings.HasPrefix(rights, "read,write") {
					want = append(want, "POST /txn", "POST /import", "PUT /lists/a/feed")
				}
				want = slices.DeleteFunc(want, func(line string) bool {
					return prefix != "" && slices.Contains([]string{"GET /list", "GET /watch", "POST /append", "POST /txn", "POST /import"}, line)
				})
				slices.Sort(want)
				if !slices.Equal(opened, slices.Compact(want)) {
					t.Errorf("it opens %q\nwant %q", opened, want)
				}
			})
		}
	}
}

func TestEachPartOfARequestNeedsItsOwnRight(t *testing.T) {
	const write, read = `{"op":"append","list":"mine/a","value":1}`, `{"op":"read","list":"mine/a"}`
	for _, c := range []struct{ rights, line, body, want string }{
		{"read", "POST /txn", `{"ops":[` + read + `]}`, "[read mine/a]"},
		{"write", "POST /txn", `{"ops":[` + write + `],"if":[{"list":"mine/a","length":101}]}`, "[write mine/a]"},
		{"read", "POST /txn", `{"ops":[` + read + `,` + write + `]}`, "the right to write"},
		{"write", "POST /txn", `{"ops":[` + write + `,` + read + `]}`, "the right to read"},
		{"read,write", "POST /txn", `{"ops":[` + write + `,{"op":"read","list":"b"}]}`, "not for 'b'"},
		{"read,write", "POST /txn", `{"ops":[{"op":"append","list":"mine","value":1}]}`, "not for 'mine'"},
		{"read,write", "POST /txn", `{"ops":[` + read + `],"if":[{"list":"b","length":0}]}`, "not for 'b'"},
		{"write", "POST /lists/mine%2Fa/append", `{"value":1,"if":[{"lock":"b","token":9}]}`, "not for 'b'"},
		{"write", "POST /lists/mine%2Fa/append?tail=0", `{"value":1}`, "[write mine/a]"},
		{"write", "POST /lists/mine%2Fa/append?tail=3", `{"value":1}`, "the right to read"},
		{"write", "POST /lists/mine%2Fa/append?from=0", `{"value":1}`, "the right to read"},
		{"read", "GET /lists?prefix=m", "", "[read mine/a]"},
		{"read", "GET /locks?after=a&limit=1", "", "[read mine/a]"},
		{"read", "GET /lists?after=mine/a", "", "[]"},
		{"read", "GET /lists?prefix=mine/b", "", "[]"},
		{"read", "GET /lists?prefix=p", "", "not for 'p'"},
	} {
		got, effects := stocked(t, c.rights+" mine/").effects(c.line, c.body)
		want := c.want
		if want[0] == '[' {
			got.has(http.StatusOK)
		} else {
			got.rejects(forbidden, want)
			want = "[]"
		}
		if fmt.Sprint(effects) != want {
			t.Errorf("with %s, %s %s could %v", c.rights, c.line, c.body, effects)
		}
	}
}

func TestANewTokenWorksAtOnceAndAWithdrawnOneLosesItsWatch(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := newSite(t, Config{Keys: keysIn(t, dir, "secret", "", "token read")}, func(l *limits) { l.heartbeat = 10 * time.Millisecond })
	watch := s.open("GET /watch", nil, asToken)
	writeFile(t, filepath.Join(dir, "access"), "next read,write")
	s.do("POST /lists/a/append", `{"value":1}`, "Authorization: Bearer next").has(http.StatusOK)
	s.do("GET /list", "", asToken).rejects(unauthorized)
	defer time.AfterFunc(patience, func() { watch.Body.Close() }).Stop()
	if rest, err := io.ReadAll(watch.Body); err != nil || !bytes.Contains(rest, []byte(": unauthorized")) {
		t.Errorf("the watch ends with %.200q, %v", rest, err)
	}
}

func TestAClientThatIsRefusedIsLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	s := newSite(t, Config{Keys: keys(t, "", "token", ""), Logger: slog.New(slog.NewTextHandler(&log, nil))})
	for range 3 {
		s.do("GET /list", "", "Authorization: Bearer guess", "Connection: close").rejects(unauthorized)
	}
	s.server.Close()
	if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "from=127.0.0.1") || strings.Contains(text, "guess") {
		t.Errorf("the log is:\n%s", text)
	}
}
