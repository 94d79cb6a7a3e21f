package access

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// Certificates are a node's TLS files. Renewing them takes no restart and no signal.
type Certificates struct{ latest func() credentials }

type credentials struct {
	pair  tls.Certificate
	roots *x509.CertPool // nil for the system's
}

// LoadCertificates reads a certificate, its key, and the authorities that sign
// the peers' certificates. With no caFile, the system's authorities are trusted.
func LoadCertificates(certFile, keyFile, caFile string, log *slog.Logger) (*Certificates, error) {
	setting, err := loadCredentials(certFile, keyFile, caFile, log)
	if err != nil {
		return nil, err
	}
	c := &Certificates{setting.recent}
	if time.Now().After(c.Expiry()) {
		log.Warn("the TLS certificate has expired", "file", certFile, "expired", c.Expiry())
	}
	return c, nil
}

func loadCredentials(certFile, keyFile, caFile string, log *slog.Logger) (*reloaded[credentials], error) {
	files := []flagFile{{Flag: "--tls-cert", Path: certFile}, {Flag: "--tls-key", Path: keyFile}}
	if caFile != "" {
		files = append(files, flagFile{Flag: "--tls-ca", Path: caFile})
	}
	return follow(log, func(contents [][]byte) (c credentials, err error) {
		if c.pair, err = tls.X509KeyPair(withoutMark(contents[0]), withoutMark(contents[1])); err != nil {
			return c, fmt.Errorf("--tls-cert %s and --tls-key %s: %w", certFile, keyFile, err)
		}
		if caFile != "" {
			c.roots, err = parseAuthorities(caFile, contents[2])
		}
		return c, err
	}, files...)
}

// LoadAuthorities reads the file of a --tls-ca flag.
func LoadAuthorities(file string) (*x509.CertPool, error) {
	text, err := flagFile{Flag: "--tls-ca", Path: file}.read()
	if err != nil {
		return nil, err
	}
	return parseAuthorities(file, text)
}

func parseAuthorities(file string, text []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(withoutMark(text)) {
		return nil, fmt.Errorf("--tls-ca: %s holds no certificate in PEM form", file)
	}
	return pool, nil
}

// withoutMark drops a byte-order mark, which would hide the first PEM block.
func withoutMark(text []byte) []byte { return bytes.TrimPrefix(text, []byte("\uFEFF")) }

// Expiry is the end of this node's certificate.
func (c *Certificates) Expiry() time.Time { return c.latest().pair.Leaf.NotAfter }

// Serving gives the settings for the node's port.
func (c *Certificates) Serving() *tls.Config {
	return &tls.Config{
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return new(c.latest().pair), nil },
	}
}

// Dialling gives those for its links. They verify by hand, because the RootCAs of a tls.Config cannot change.
func (c *Certificates) Dialling() *tls.Config {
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
