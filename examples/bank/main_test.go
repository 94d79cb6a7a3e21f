package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// buildOutside copies the bank into a module of its own, from where the compiler
// lets it import only what paxosd exports. It builds the bank there, and runs the ledger's tests.
func buildOutside(t *testing.T) (binary string) {
	checkout, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	module := t.TempDir()
	for _, path := range []string{"main.go", "ledger/ledger.go", "ledger/ledger_test.go", "../../go.mod", "../../go.sum"} {
		source, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		source = bytes.ReplaceAll(source, []byte("paxosd/examples/bank"), []byte("example.com/bank"))
		target := filepath.Join(module, strings.TrimPrefix(path, "../../"))
		if err := errors.Join(os.MkdirAll(filepath.Dir(target), 0o700), os.WriteFile(target, source, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	binary = filepath.Join(module, "bank")
	for _, args := range [][]string{
		{"mod", "edit", "-module=example.com/bank", "-require=paxosd@v0.0.0", "-replace=paxosd=" + checkout},
		{"build", "-ldflags=-s -w", "-o", binary},
		{"test", "-ldflags=-s -w", "-vet=off", "./ledger"},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir = module
		cmd.Env = append(os.Environ(), "GOWORK=off")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", cmd, err, out)
		}
	}
	return binary
}

type branch struct {
	*proctest.Process
	t   *testing.T
	in  io.WriteCloser
	out *bufio.Reader
}

func open(t *testing.T, binary string, args ...string) *branch {
	cmd := exec.Command(binary, args...)
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		t.Fatal(err)
	}
	return &branch{proctest.Start(t, cmd), t, in, bufio.NewReader(out)}
}

func (b *branch) expect(command, want string) {
	b.t.Helper()
	fmt.Fprintln(b.in, command)
	if got, err := b.out.ReadString('\n'); got != want+"\n" {
		b.t.Fatalf("%q gives %q (%v), want %q", command, got, err, want)
	}
}

func (b *branch) close() {
	b.t.Helper()
	if err := b.in.Close(); err != nil {
		b.t.Fatal(err)
	}
	if status := b.Wait(); status != 0 {
		b.t.Fatalf("the branch exits with status %d", status)
	}
}

func TestTheBankIsBuiltTestedAndRunOutsideTheCheckout(t *testing.T) {
	binary, data := buildOutside(t), t.TempDir()
	peers := fmt.Sprintf("b1=%s,b2=%s,b3=%s", proctest.Address(t), proctest.Address(t), proctest.Address(t))
	start := func(id string) *branch {
		return open(t, binary, "-id", id, "-peers", peers, "-data", data, "-timeout", "60s")
	}

	b1, b2, b3 := start("b1"), start("b2"), start("b3")
	b1.expect("deposit alice 100", "100")
	b2.expect("transfer alice bob 30", "70")
	b3.expect("transfer alice bob 71", `rejected: "alice" has only 70`)
	b1.close()
	b3.expect("transfer bob carol 5", "25")
	b2.close()
	b3.close()

	b1, b2 = start("b1"), start("b2")
	b1.expect("balance carol", "5")
	b2.expect("balance alice", "70")
}
