package main

import (
	"os"
	"strings"
	"testing"
)

func TestGrantAddsOneLineForEachTokenAndKeepsTheRest(t *testing.T) {
	for before, kept := range map[string]string{"": "", "# ours\nold write": "# ours\nold write\n"} {
		t.Chdir(t.TempDir())
		if before != "" {
			if err := os.WriteFile("access", []byte(before), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		for range 2 {
			tokens, err := printSecrets("--access", "access", "--grant", "read,trim orders/", "a", "b")
			if err != nil {
				t.Fatal(err)
			}
			got, _ := os.ReadFile("access")
			if want := kept + tokens[0] + " read,trim orders/\n" + tokens[1] + " read,trim orders/\n"; string(got) != want {
				t.Errorf("the file holds %q, want %q", got, want)
			}
		}
		if info, err := os.Stat("access"); err != nil || info.Mode() != 0o600 {
			t.Errorf("the file is %v, %v", info, err)
		}
		if _, err := printSecrets("--access", "access"); err != nil {
			t.Error(err)
		}
	}
}

func TestAWrongGrantChangesNoAccessFile(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{"access": "old write\n", "broken": "old\n", "old": "old\n", "spaced": "a read\n"}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for args, complaint := range map[string]string{
		"--grant read new":                           "both --access and --grant",
		"--access access new":                        "both --access and --grant",
		"--access access --grant read":               "FILE",
		"--access access --grant reed new":           "use some of read",
		"--access access --grant read\nx\twrite new": "use some of read",
		"--access access --grant read old":           "other rights",
		"--access access --grant read spaced":        "one word",
		"--access broken --grant read old":           "line 1 of broken",
		"--access broken":                            "line 1 of broken",
		"--access missing":                           "no such file",
	} {
		if _, err := printSecrets(strings.Split(args, " ")...); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%q: got %v, want %q", args, err, complaint)
		}
	}
	for name, text := range files {
		if got, _ := os.ReadFile(name); string(got) != text {
			t.Errorf("%s became %q", name, got)
		}
	}
}
