package access

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newCertificates makes files under the stem that it gives, and rereads them at
// every handshake.
func newCertificates(t *testing.T, ip string) (c *Certificates, stem string, log *bytes.Buffer) {
	stem, log = filepath.Join(t.TempDir(), "node"), new(bytes.Buffer)
	must(t, proctest.WriteCertificates(stem, ip))
	setting, err := loadCredentials(stem+".crt", stem+".key", stem+".ca", slog.New(slog.NewTextHandler(log, nil)))
	must(t, err)
	return &Certificates{setting.latest}, stem, log
}

// handshake names the host to the verifier, as package peer does.
func handshake(t *testing.T, dialler, server *Certificates, host string) error {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server.Serving())
	must(t, err)
	defer listener.Close()
	served := make(chan struct{})
	defer func() { <-served }()
	go func() {
		defer close(served)
		if conn, err := listener.Accept(); err == nil {
			_ = conn.(*tls.Conn).Handshake()
			_ = conn.Close()
		}
	}()
	cfg := dialler.Dialling()
	verify := cfg.VerifyConnection
	cfg.VerifyConnection = func(state tls.ConnectionState) error {
		state.ServerName = host
		return verify(state)
	}
	conn, err := tls.Dial("tcp", listener.Addr().String(), cfg)
	if err == nil {
		_ = conn.Close()
	}
	return err
}

func copyFile(t *testing.T, from, to string) {
	text, err := os.ReadFile(from)
	must(t, err)
	must(t, os.WriteFile(to, text, 0o600))
}

func TestPeerNeedsTheRightNameAndAuthority(t *testing.T) {
	ours, _, _ := newCertificates(t, "127.0.0.1")
	strangers, _, _ := newCertificates(t, "127.0.0.1")
	must(t, handshake(t, ours, ours, "127.0.0.1"))
	for want, err := range map[string]error{
		"not 127.0.0.2":     handshake(t, ours, ours, "127.0.0.2"),
		"no host name":      handshake(t, ours, ours, ""),
		"unknown authority": handshake(t, ours, strangers, "127.0.0.1"),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRenewedCertificateAndAuthorityArePickedUp(t *testing.T) {
	server, serverStem, log := newCertificates(t, "127.0.0.1")
	dialler, diallerStem, _ := newCertificates(t, "127.0.0.1")
	for range 2 {
		must(t, proctest.WriteCertificates(serverStem, "127.0.0.1"))
		if handshake(t, dialler, server, "127.0.0.1") == nil {
			t.Fatal("the old certificate is still served, or the new one is trusted too soon")
		}
		copyFile(t, serverStem+".ca", diallerStem+".ca")
		must(t, handshake(t, dialler, server, "127.0.0.1"))
	}
	if got := strings.Count(log.String(), "reloaded --tls-cert"); got != 2 {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestHalfRenewedFilesLeaveTheOldOnesInUse(t *testing.T) {
	c, stem, log := newCertificates(t, "127.0.0.1")
	_, next, _ := newCertificates(t, "127.0.0.1")
	copyFile(t, next+".crt", stem+".crt")
	must(t, handshake(t, c, c, "127.0.0.1"))
	must(t, handshake(t, c, c, "127.0.0.1"))
	if got := strings.Count(log.String(), "cannot reload"); got != 1 {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestFilesSavedOnWindowsAreRead(t *testing.T) {
	_, stem, _ := newCertificates(t, "127.0.0.1")
	for _, file := range []string{stem + ".crt", stem + ".key", stem + ".ca"} {
		text, err := os.ReadFile(file)
		must(t, err)
		must(t, os.WriteFile(file, []byte("\uFEFF"+strings.ReplaceAll(string(text), "\n", "\r\n")), 0o600))
	}
	_, err := LoadCertificates(stem+".crt", stem+".key", stem+".ca", slog.Default())
	must(t, err)
}
