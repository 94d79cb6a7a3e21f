package access

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Error(err)
	}
	return path
}

// open makes a file of each content that is not empty.
func open(t *testing.T, contents Files, log *bytes.Buffer) (Keyring, Files, error) {
	files := contents
	for _, file := range []*string{&files.Secret, &files.Token, &files.Access} {
		if *file != "" {
			*file = write(t, filepath.Join(t.TempDir(), "file"), *file)
		}
	}
	k, err := Open(files, slog.New(slog.NewTextHandler(log, nil)))
	return k, files, err
}

func grantOf(k Keyring, credential string) Grant {
	return k.Grant("Bearer "+credential, func(Grant) bool { return false })
}

func TestWhatEachCredentialMayDo(t *testing.T) {
	all := Files{"s1\ns2\n", "with a space\r\n\r\nt2", "\uFEFF# dashboards\r\nr  read\r\n\tw\tWrite,trim  é/\r\n"}
	for _, c := range []struct {
		files      Files
		credential string
		want       Grant
	}{
		{all, "s2", Grant{everything, "", true}},
		{all, "with a space", Grant{Read | Write, "", true}},
		{all, "t2", Grant{Read | Write, "", true}},
		{all, "r", Grant{Read, "", true}},
		{all, "w", Grant{Write | Trim, "é/", true}},
		{all, "#", Grant{}},
		{all, "", Grant{}},
		{Files{}, "", Grant{Rights: everything}},
		{Files{Secret: "s"}, "", Grant{Rights: Read | Write}},
		{Files{Token: "t"}, "t", Grant{everything, "", true}},
		{Files{Access: "r read"}, "", Grant{}},
		{Files{Access: "# nobody"}, "", Grant{}},
	} {
		if k, _, err := open(t, c.files, new(bytes.Buffer)); err != nil || grantOf(k, c.credential) != c.want {
			t.Errorf("%q in %q: got %+v, %v", c.credential, c.files, grantOf(k, c.credential), err)
		}
	}
}

func TestABadFileIsNamedWithItsLineAndNeverShown(t *testing.T) {
	for files, want := range map[Files]string{
		{Secret: " \n"}:                                          "is empty",
		{Token: "hush\nhushé"}:                                   "--token-file: line 2",
		{Secret: strings.Repeat("hush", 1025)}:                   "up to 4 KiB",
		{Token: "# hush\n#\n"}:                                   "empty but for comments",
		{Secret: "HUSH_SECRET=\n\"\""}:                           "empty but for comments",
		{Secret: "-----BEGIN CERTIFICATE-----\nhush"}:            "a certificate or a key",
		{Token: "hushhushhushhush read"}:                         "only an --access-file",
		{Secret: "SECRET=${hush}"}:                               "placeholder",
		{Secret: "{{ hush }}"}:                                   "placeholder",
		{Token: "null"}:                                          "placeholder",
		{Access: "<hush> read"}:                                  "placeholder",
		{Secret: "PAXOSD_ID=n1\nPAXOSD_SECRET=hush"}:             "line 1",
		{Secret: "kind: Secret\nsecret: hush"}:                   "looks like a setting",
		{Access: "hush"}:                                         "TOKEN RIGHTS",
		{Access: "hush read a b"}:                                "TOKEN RIGHTS",
		{Access: "hush read, write"}:                             "no spaces",
		{Access: "read hush"}:                                    "read, write and trim",
		{Access: "hush operate"}:                                 "read, write and trim",
		{Access: "hushé read"}:                                   "ASCII",
		{Access: "hush read\n\nhush write"}:                      "line 3",
		{Access: "hush read a*"}:                                 "no pattern",
		{Access: "hush read #note"}:                              "its own line",
		{Access: "hush read " + strings.Repeat("a", 256) + "\n"}: "255 bytes",
	} {
		if _, _, err := open(t, files, new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.80q: got %v, want %q", files, err, want)
		}
	}
}

func TestAFileThatGoesBadLeavesItsOldContentInForce(t *testing.T) {
	var log bytes.Buffer
	k, files, err := open(t, Files{Secret: "old", Access: "r read"}, &log)
	if err != nil {
		t.Fatal(err)
	}
	write(t, files.Access, "w write\nr raed")
	write(t, files.Secret, "")
	for range 3 {
		if !grantOf(k, "r").Has(Read) || grantOf(k, "w").Known || !slices.Equal(k.Secrets()(), []string{"old"}) {
			t.Fatal("a bad file took effect")
		}
	}
	if strings.Count(log.String(), "cannot reload") != 2 {
		t.Errorf("the log is:\n%s", &log)
	}
	write(t, files.Secret, "new\nold")
	if err := os.Remove(files.Access); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(k.Secrets()(), []string{"new", "old"}) || !grantOf(k, "r").Has(Read) {
		t.Errorf("the secrets are %q, and r may %v", k.Secrets()(), grantOf(k, "r").Rights)
	}
}

func TestATokenThatIsTheSecretIsWarnedOf(t *testing.T) {
	for files, want := range map[Files]bool{{"a\nb", "b", ""}: true, {"a", "", "a read"}: true, {"a", "b", "c read"}: false} {
		var log bytes.Buffer
		if _, _, err := open(t, files, &log); err != nil || strings.Contains(log.String(), "same as the secret") != want {
			t.Errorf("%q: got %v, and the log is %q", files, err, &log)
		}
	}
}

func TestATokenThatBecomesTheSecretIsWarnedOfOnce(t *testing.T) {
	var log bytes.Buffer
	k, files, err := open(t, Files{Secret: "a", Token: "b"}, &log)
	must(t, err)
	write(t, files.Token, "a")
	k.Reload(false)
	k.Reload(false)
	if strings.Count(log.String(), "same as the secret") != 1 {
		t.Errorf("the log is %q", &log)
	}
}
