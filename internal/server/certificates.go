package server

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"
)

// Certificates are a node's TLS files. A handshake looks at them again if the
// last look is a second old, so renewing them takes no restart and no signal.
type Certificates struct {
	certFile, keyFile, caFile string
	log                       *slog.Logger
	every                     time.Duration

	mu      sync.Mutex
	looked  time.Time
	current *credentials
	trouble string // what was last logged as wrong with the files
}

type credentials struct {
	files [][]byte
	pair  tls.Certificate
	roots *x509.CertPool // nil for the system's
}

// LoadCertificates reads a certificate, its key, and the authorities that sign
// the peers' certificates. With no caFile, the system's authorities are trusted.
func LoadCertificates(certFile, keyFile, caFile string, log *slog.Logger) (*Certificates, error) {
	c := &Certificates{certFile: certFile, keyFile: keyFile, caFile: caFile, log: log, every: time.Second, looked: time.Now()}
	var err error
	if c.current, err = c.read(); err != nil {
		return nil, err
	}
	if end := c.current.pair.Leaf.NotAfter; time.Now().After(end) {
		log.Warn("the TLS certificate has expired", "file", certFile, "expired", end)
	}
	return c, nil
}

func (c *Certificates) read() (*credentials, error) {
	cert, err := os.ReadFile(c.certFile)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert: %w", err)
	}
	key, err := os.ReadFile(c.keyFile)
	if err != nil {
		return nil, fmt.Errorf("--tls-key: %w", err)
	}
	next := &credentials{files: [][]byte{cert, key}}
	if next.pair, err = tls.X509KeyPair(withoutMark(cert), withoutMark(key)); err != nil {
		return nil, fmt.Errorf("--tls-cert %s and --tls-key %s: %w", c.certFile, c.keyFile, err)
	}
	if c.caFile != "" {
		var authorities []byte
		if next.roots, authorities, err = readAuthorities(c.caFile); err != nil {
			return nil, err
		}
		next.files = append(next.files, authorities)
	}
	return next, nil
}

// LoadAuthorities reads the file of a --tls-ca flag.
func LoadAuthorities(file string) (*x509.CertPool, error) {
	pool, _, err := readAuthorities(file)
	return pool, err
}

func readAuthorities(file string) (*x509.CertPool, []byte, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, nil, fmt.Errorf("--tls-ca: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(withoutMark(text)) {
		return nil, nil, fmt.Errorf("--tls-ca: %s holds no certificate in PEM form", file)
	}
	return pool, text, nil
}

// withoutMark drops a byte-order mark, which would hide the first PEM block.
func withoutMark(text []byte) []byte { return bytes.TrimPrefix(text, []byte("\uFEFF")) }

// latest keeps what it has while the files are wrong, as they are for a moment
// when a certificate and its key are replaced one after the other.
func (c *Certificates) latest() *credentials {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.looked) < c.every {
		return c.current
	}
	c.looked = time.Now()
	next, err := c.read()
	if err != nil {
		if err.Error() != c.trouble {
			c.trouble = err.Error()
			c.log.Warn("cannot reload the TLS files; keeping the ones in use", "error", err)
		}
		return c.current
	}
	if !slices.EqualFunc(next.files, c.current.files, bytes.Equal) {
		c.log.Info("reloaded the TLS files", "expires", next.pair.Leaf.NotAfter)
	}
	c.current, c.trouble = next, ""
	return next
}

func (c *Certificates) serving() *tls.Config {
	return &tls.Config{
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &c.latest().pair, nil },
	}
}

// dialling verifies by hand, because the RootCAs of a tls.Config cannot change.
func (c *Certificates) dialling() *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: c.verify}
}

func (c *Certificates) verify(state tls.ConnectionState) error {
	if state.ServerName == "" { // x509 would take it to mean any name
		return errors.New("there is no host name to check the peer's certificate against")
	}
	options := x509.VerifyOptions{DNSName: state.ServerName, Roots: c.latest().roots, Intermediates: x509.NewCertPool()}
	for _, link := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(link)
	}
	_, err := state.PeerCertificates[0].Verify(options)
	return err
}
