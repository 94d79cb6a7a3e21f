package access

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newCertificates makes files under the stem that it gives.
func newCertificates(t *testing.T, ip string) (c *Certificates, stem string, log *bytes.Buffer) {
	stem, log = filepath.Join(t.TempDir(), "node"), new(bytes.Buffer)
	must(t, proctest.WriteCertificates(stem, ip))
	c, err := LoadCertificates(stem+".crt", stem+".key", stem+".ca", slog.New(slog.NewTextHandler(log, nil)))
	must(t, err)
	return c, stem, log
}

// handshake reads both sides' files again. It names the host to the verifier, as package peer does.
func handshake(t *testing.T, dialler, server *Certificates, host string) error {
	dialler.Reload(false)
	server.Reload(false)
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
	write(t, to, textOf(t, from))
}

func textOf(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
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

func TestEditedAndJoinedTLSFilesAreRead(t *testing.T) {
	_, other, _ := newCertificates(t, "127.0.0.1")
	for name, edit := range map[string]func(string) string{
		"Notepad":     func(text string) string { return byteOrderMark + strings.ReplaceAll(text, "\n", "\r\n") },
		"PowerShell":  utf16Of,
		"indented":    func(text string) string { return "    " + strings.ReplaceAll(text, "\n", "\n    ") },
		"a comment":   func(text string) string { return "# Jos\xe9's\n\n" + text },
		"no line end": strings.TrimSpace,
		"both":        func(text string) string { return byteOrderMark + strings.TrimSpace(text) },
	} {
		_, stem, _ := newCertificates(t, "127.0.0.1")
		// The authority that matters is the second in its file.
		write(t, stem+".ca", edit(textOf(t, other+".ca"))+edit(textOf(t, stem+".ca")))
		write(t, stem+".crt", edit(textOf(t, stem+".crt")))
		write(t, stem+".key", edit(textOf(t, stem+".key")))
		c, err := LoadCertificates(stem+".crt", stem+".key", stem+".ca", slog.Default())
		if err == nil {
			err = handshake(t, c, c, "127.0.0.1")
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAWrongTLSFileIsNamedWithWhatItHolds(t *testing.T) {
	_, stem, _ := newCertificates(t, "127.0.0.1")
	cert, key, ca := textOf(t, stem+".crt"), textOf(t, stem+".key"), textOf(t, stem+".ca")
	const oldHeaders = "KEY-----\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-256-CBC,00\n\n"
	for _, c := range []struct{ cert, key, ca, want string }{
		{cert, strings.ReplaceAll(key, "PRIVATE", "ENCRYPTED PRIVATE"), ca, "node.key has a passphrase"},
		{cert, strings.Replace(key, "KEY-----\n", oldHeaders, 1), ca, "node.key has a passphrase"},
		{cert, strings.ReplaceAll(key, "PRIVATE", "OPENSSH PRIVATE"), ca, "key for SSH"},
		{key, cert, ca, `node.crt holds no certificate, but a block of type "PRIVATE KEY"`},
		{cert, cert, ca, "node.key holds no private key, but"},
		{cert, key, key, "node.ca holds no certificate, but"},
		{strings.ReplaceAll(cert, "CERTIFICATE", "CERTIFICATE REQUEST"), key, ca, `"CERTIFICATE REQUEST"`},
		{ca + cert, key, ca, "that of the first certificate"},
		{cert, key[:60], ca, "node.key has a PEM block that is cut short"},
		{"0\x82\x01", key, ca, "converts DER"},
		{cert, key, "", "node.ca holds no certificate in PEM form"},
		{cert, key, strings.ReplaceAll(key, "PRIVATE KEY", "CERTIFICATE"), "no certificate that can be read"},
	} {
		_, err := LoadCertificates(write(t, stem+".crt", c.cert), write(t, stem+".key", c.key), write(t, stem+".ca", c.ca), slog.Default())
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAHalfWrittenBundleDropsNoAuthorityAndHoldsUpNoRenewal(t *testing.T) {
	c, stem, log := newCertificates(t, "127.0.0.1")
	next, nextStem, _ := newCertificates(t, "127.0.0.1")
	bundle := textOf(t, nextStem+".ca") + textOf(t, stem+".ca")
	write(t, stem+".ca", bundle[:len(bundle)-50])
	must(t, handshake(t, c, c, "127.0.0.1"))
	copyFile(t, nextStem+".crt", stem+".crt")
	copyFile(t, nextStem+".key", stem+".key")
	must(t, handshake(t, next, c, "127.0.0.1"))

	write(t, stem+".crt", textOf(t, stem+".crt")+bundle[:50])
	c.Reload(false)
	if strings.Count(log.String(), "cut short") != 2 || strings.Count(log.String(), "reloaded --tls-cert") != 1 {
		t.Errorf("the log is:\n%s", log)
	}
	// A node can start with the same files, and says what it has skipped.
	log.Reset()
	_, err := LoadCertificates(stem+".crt", stem+".key", stem+".ca", slog.New(slog.NewTextHandler(log, nil)))
	if err != nil || strings.Count(log.String(), "cut short") != 2 {
		t.Errorf("got %v, and the log is:\n%s", err, log)
	}
}

func TestACertificateOutsideItsTimeIsWarnedOf(t *testing.T) {
	for want, from := range map[string]time.Duration{"has expired": -2 * time.Hour, "not valid yet": time.Hour} {
		leaf := &x509.Certificate{NotBefore: time.Now().Add(from), NotAfter: time.Now().Add(from + time.Hour)}
		if got := (keyPair{Certificate: tls.Certificate{Leaf: leaf}}).warnings(); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
