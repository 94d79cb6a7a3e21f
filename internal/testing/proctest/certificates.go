package proctest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"time"
)

// WriteCertificates makes a new authority in stem.ca, and a certificate from it for an IP
// address in stem.crt and stem.key.
func WriteCertificates(stem, ip string) error {
	caPublic, caKey, _ := ed25519.GenerateKey(nil) // fails only with a bad reader
	public, key, _ := ed25519.GenerateKey(nil)
	from, until := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(ip)}, NotBefore: from, NotAfter: until}

	var errs []error
	save := func(suffix, kind string) func([]byte, error) {
		return func(der []byte, err error) {
			errs = append(errs, err, os.WriteFile(stem+suffix, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		}
	}
	save(".ca", "CERTIFICATE")(x509.CreateCertificate(rand.Reader, ca, ca, caPublic, caKey))
	save(".crt", "CERTIFICATE")(x509.CreateCertificate(rand.Reader, leaf, ca, public, caKey))
	save(".key", "PRIVATE KEY")(x509.MarshalPKCS8PrivateKey(key))
	return errors.Join(errs...)
}
