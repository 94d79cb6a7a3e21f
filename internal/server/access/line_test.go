package access

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const made = "KX2LQ7ZP4WMA6CTRB3HNE5YVDF" // as by "paxosd secret"

func utf16Of(ascii string) string {
	return "\xFF\xFE" + strings.Join(strings.Split(ascii, ""), "\x00") + "\x00"
}

func TestACommentIsNoCredential(t *testing.T) {
	for _, comment := range []string{
		"#", "# cluster secret", "#cluster secret", "  # indented", "#TODO", "#old", "###", "#" + made, "# " + made, "#old-secret-1",
		"//", "// note", "//" + made, "; note", ";note", "-- note", "/* note */", "<!-- note -->", "REM note", "---", "=====", "{",
		"[cluster]", "Cluster secret:", "TOKEN=", `""`, "# José",
		"[Cluster]", "[prod-1]", "Secret (prod):", "```", `"""`, "...", "TOKEN= # fill in", "token: #TODO", "token: |",
	} {
		for _, text := range []string{comment + "\nhush\n", "hush\n" + comment} {
			k, _, err := open(t, Files{Secret: text, Token: text}, new(bytes.Buffer))
			if err != nil {
				t.Fatalf("%q: %v", text, err)
			}
			if sent := k.Secrets()(); grantOf(k, strings.TrimSpace(comment)).Known || grantOf(k, made).Known || len(sent) != 1 || sent[0] != "hush" {
				t.Errorf("with %q, the comment is accepted, or the secrets are %q", text, sent)
			}
		}
	}
}

func TestAGeneratedCredentialThatIsCommentedOutIsNoneEvenAlone(t *testing.T) {
	for _, credential := range []string{made, strings.Repeat("3f", 16), "9b2f6c1e-07d4-4a53-8c1f-5e0a7d3b9c42", strings.Repeat("aB3/", 11)} {
		if _, _, err := open(t, Files{Token: "#" + credential}, new(bytes.Buffer)); !errors.Is(err, errEmpty) {
			t.Errorf("#%s: got %v", credential, err)
		}
	}
}

func TestADoubtfulLineAmongCommentsIsAComment(t *testing.T) {
	for _, text := range []string{"#team2\n#" + made, "# withdrawn\n#k8Jq2", "#team2\n#k8Jq2"} {
		if _, _, err := open(t, Files{Token: text}, new(bytes.Buffer)); !errors.Is(err, errEmpty) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestWhatAToolWritesForAMissingValueIsNoCredential(t *testing.T) {
	for _, text := range []string{"null", "None", "undefined", "${TOKEN:-}", "$(cat token)", "%TOKEN%", `TOKEN="{{ token }}"`} {
		if _, _, err := open(t, Files{Token: text}, new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), "placeholder") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAnAccessFileTakesComments(t *testing.T) {
	var log bytes.Buffer
	k, _, err := open(t, Files{Access: "// read only\n; read\n#old read\na read # the wall\n'b' write b/ # billing\n//c trim\n;" + made + " read"}, &log)
	must(t, err)
	if got := log.String(); strings.Count(got, "starts like a comment") != 1 || !strings.Contains(got, "line 6 ") {
		t.Errorf("the log is %q", got)
	}
	for token, want := range map[string]Grant{
		"//": {}, ";": {}, "#old": {}, "old": {}, "a": {Read, "", true}, "b": {Write, "b/", true}, "'b'": {Write, "b/", true}, "//c": {Trim, "", true},
		";" + made: {}, made: {},
	} {
		if got := grantOf(k, token); got != want {
			t.Errorf("%q: got %+v, want %+v", token, got, want)
		}
	}
}

// The last release sends the whole line, and accepts nothing else.
func TestWhatSurroundsACredentialIsSentButNotNeeded(t *testing.T) {
	for _, line := range []string{
		`"` + made + `"`, "'" + made + "'", made + " # since May", made + " #alice", made + " (alice)", made + " // note", made + " # used by:",
		"Bearer " + made,
		"PAXOSD_SECRET=" + made, `export TOKEN="` + made + `" # note`, "secret: " + made, "token = " + made,
	} {
		k, _, err := open(t, Files{Secret: line, Token: "t"}, new(bytes.Buffer))
		must(t, err)
		if !grantOf(k, made).Known || !grantOf(k, line).Known || k.Secrets()()[0] != line {
			t.Errorf("%q: the secrets are %q", line, k.Secrets()())
		}
	}
	for _, text := range []string{made + "\t# José", utf16Of("# note\r\n" + made + "\r\n"), "# note\n" + byteOrderMark + made} {
		if k, _, err := open(t, Files{Secret: text}, new(bytes.Buffer)); err != nil || k.Secrets()()[0] != made {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAPasswordIsTakenWhole(t *testing.T) {
	for _, password := range []string{
		"#k8Jq2!xP", "#hunter2", ";Zq7w", "//8A3kQmZ1o=", "ab#cd", "Ab=9", "c2VjcmV0==", "top-secret=42", "KEYX=1", `"half`, `a"b"`, "--x9",
		"correct horse battery staple", "we are #1 at this", "never trim hedges", "my dog # 7", "MY_VALUE=x", "p4ss:", "!@#$%^&*",
	} {
		texts := []string{password, "# note\n" + password}
		if doubtful.MatchString(password) {
			texts = texts[:1]
		}
		for _, text := range texts {
			k, _, err := open(t, Files{Secret: text, Token: "t"}, new(bytes.Buffer))
			if err != nil {
				t.Fatalf("%q: %v", text, err)
			}
			if sent := k.Secrets()(); !grantOf(k, password).Known || len(sent) != 1 || sent[0] != password {
				t.Errorf("%q: the secrets are %q", text, sent)
			}
		}
	}
}

func TestALineThatCouldMeanTwoThingsIsWarnedOf(t *testing.T) {
	for text, want := range map[string]string{
		"#hush1": "starts like a comment", "#hush1\nb": "taken for a comment", "hush now\nb": "has spaces",
		"'#hush1'\nb": "", `"hush # now"`: "", "# hush\nb # hush": "",
	} {
		var log bytes.Buffer
		_, _, err := open(t, Files{Secret: text}, &log)
		if got := log.String(); err != nil || !strings.Contains(got, want) || (want == "") != (got == "") || strings.Contains(got, "hush") {
			t.Errorf("%q: got %v, and the log is %q", text, err, got)
		}
	}
}

func TestAnEditIsReadInTheLightOfWhatTheFileHeld(t *testing.T) {
	const token, access = false, true
	for _, c := range []struct {
		isAccess          bool
		before, after     string
		accepted, refused string
		prefix            string
	}{
		{token, "#k8Jq2", "#k8Jq2\nnew", "#k8Jq2", "k8Jq2", ""},
		{token, "k8Jq2", "#k8Jq2", "", "#k8Jq2", ""},
		{token, "k8Jq2", "#k8Jq2", "", "k8Jq2", ""},
		{token, "#team2\nold", "#team2", "", "#team2", ""},
		{token, "#team2\nold", "#team2", "", "old", ""},
		{token, "old", "", "", "old", ""},
		{token, "whole\n", "wh", "whole", "wh", ""},
		{token, "whole\n", "wh\n", "wh", "whole", ""},
		{token, "a # note\nab\n", "a", "a", "ab", ""},
		{access, "a read\n", "\n", "", "a", ""},
		{access, "b read\na read,write", "a read", "a", "b", ""},
		{access, "a read,write billing/", "a read", "a", "", "billing/"},
		{access, "a read billing/\n", "a read", "a", "", "billing/"},
		{access, "a read billing/\n", "a read\n", "a", "", ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			contents := Files{Token: c.before}
			if c.isAccess {
				contents = Files{Access: c.before}
			}
			k, files, err := open(t, contents, new(bytes.Buffer))
			must(t, err)
			write(t, files.Token+files.Access, c.after)
			k.Reload(false)
			time.Sleep(emptyTime)
			k.Reload(false)
			if got := grantOf(k, c.accepted); got.Known != (c.accepted != "") || got.Prefix != c.prefix || grantOf(k, c.refused).Rights != 0 {
				t.Errorf("from %q to %q: %q has %+v, and %q has %+v", c.before, c.after, c.accepted, got, c.refused, grantOf(k, c.refused))
			}
		})
	}
}

func TestATokenThatWasCommentedOutStaysSoThroughLaterEdits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k, files, err := open(t, Files{Token: "k8Jq2"}, new(bytes.Buffer))
		must(t, err)
		for _, text := range []string{"#k8Jq2", "#k8Jq2\n"} {
			write(t, files.Token, text)
			k.Reload(false)
			time.Sleep(emptyTime)
			k.Reload(false)
			if grantOf(k, "#k8Jq2").Known || grantOf(k, "k8Jq2").Known {
				t.Errorf("%q lets someone in", text)
			}
		}
	})
}

func TestAFileThatIsEmptyForAMomentWithdrawsNothingAndNorDoesAnEmptySecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k, files, err := open(t, Files{Secret: "s", Token: "t"}, new(bytes.Buffer))
		must(t, err)
		write(t, files.Secret, "")
		write(t, files.Token, "")
		k.Reload(false)
		time.Sleep(emptyTime - time.Second)
		soon := grantOf(k, "t")
		time.Sleep(time.Minute)
		k.Reload(false)
		if !soon.Known || !grantOf(k, "s").Known {
			t.Errorf("the token had %+v, and the secret has %+v", soon, grantOf(k, "s"))
		}
	})
}
