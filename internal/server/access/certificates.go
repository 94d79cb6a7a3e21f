package access

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"time"
)

// Certificates are a node's TLS files. Renewing them takes no restart and no signal. The
// authorities are reloaded separately from the certificate and its key, so that a fault in one
// file does not hold up the renewal of the other.
type Certificates struct {
	own   *reloaded[keyPair]
	roots *reloaded[authorities] // nil for the system's
}

// LoadCertificates reads a certificate, its key, and the authorities that sign
// the peers' certificates. With no caFile, the system's authorities are trusted.
func LoadCertificates(certFile, keyFile, caFile string, log *slog.Logger) (c *Certificates, err error) {
	c = new(Certificates)
	cert, key := flagFile{"--tls-cert", certFile}, flagFile{"--tls-key", keyFile}
	c.own, err = follow(log, func(contents [][]byte, last keyPair) (keyPair, error) {
		return parsePair(readPEM(cert, contents[0]), readPEM(key, contents[1]), last)
	}, cert, key)
	if err == nil && caFile != "" {
		c.roots, err = followAuthorities(caFile, log)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// LoadAuthorities reads the file of a --tls-ca flag.
func LoadAuthorities(file string) (*x509.CertPool, error) {
	roots, err := followAuthorities(file, slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	return roots.recent().pool, nil
}

func followAuthorities(path string, log *slog.Logger) (*reloaded[authorities], error) {
	file := flagFile{"--tls-ca", path}
	return follow(log, func(contents [][]byte, last authorities) (authorities, error) {
		return parseAuthorities(readPEM(file, contents[0]), last)
	}, file)
}

// Reload is like [Keyring.Reload]. It does nothing if c is nil.
func (c *Certificates) Reload(remind bool) {
	if c != nil {
		c.own.reload(remind)
		c.roots.reload(remind)
	}
}

// Expiry is when this node's certificate expires.
func (c *Certificates) Expiry() time.Time { return c.own.recent().Leaf.NotAfter }

// Serving gives the settings for the node's port.
func (c *Certificates) Serving() *tls.Config {
	return &tls.Config{
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return new(c.own.recent().Certificate), nil },
	}
}

// Dialling gives the settings for the node's links to peers. They verify the peer in
// VerifyConnection, because the RootCAs of a tls.Config cannot be reloaded.
func (c *Certificates) Dialling() *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: c.verify}
}

func (c *Certificates) verify(state tls.ConnectionState) error {
	if state.ServerName == "" { // x509 would then accept any name
		return errors.New("there is no host name to check the peer's certificate against")
	}
	options := x509.VerifyOptions{DNSName: state.ServerName, Intermediates: x509.NewCertPool()}
	if c.roots != nil {
		options.Roots = c.roots.recent().pool
	}
	for _, link := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(link)
	}
	_, err := state.PeerCertificates[0].Verify(options)
	return err
}
