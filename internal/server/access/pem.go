package access

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"paxosd/internal/server/input"
)

const byteOrderMark = "\uFEFF"

// A pemFile is a TLS file, without the byte-order marks and spaces that editors add, and with a
// line end between files that were joined.
type pemFile struct {
	flagFile
	text   []byte
	blocks []*pem.Block
	broken string // a warning if a block was skipped, or else empty
}

func readPEM(file flagFile, content []byte) pemFile {
	if text, err := input.Decode(content); err == nil { // if not, keep the bytes: the PEM blocks are ASCII in any code page
		content = text
	}
	f, begun := pemFile{flagFile: file}, 0
	tidy := strings.NewReplacer(byteOrderMark, "", "----------BEGIN ", "-----\n-----BEGIN ", "-----"+byteOrderMark, "-----\n")
	for text := range strings.Lines(tidy.Replace(string(content))) {
		text = strings.TrimSpace(text)
		f.text = append(f.text, text+"\n"...)
		if strings.HasPrefix(text, "-----BEGIN ") {
			begun++
		}
	}
	for block, rest := pem.Decode(f.text); block != nil; block, rest = pem.Decode(rest) {
		f.blocks = append(f.blocks, block)
	}
	if begun > len(f.blocks) {
		f.broken = fmt.Sprintf("%s: %s has a PEM block that is cut short or damaged", f.Flag, f.Path)
	}
	return f
}

// first gives the first block whose type ends in suffix, or an error that says what the file holds instead.
func (f pemFile) first(suffix, name string) (*pem.Block, error) {
	switch i := slices.IndexFunc(f.blocks, func(b *pem.Block) bool { return strings.HasSuffix(b.Type, suffix) }); {
	case i >= 0:
		return f.blocks[i], nil
	case f.broken != "":
		return nil, errors.New(f.broken)
	case len(f.blocks) > 0:
		return nil, fmt.Errorf("%s: %s holds no %s, but a block of type %.40q; are the files mixed up?", f.Flag, f.Path, name, f.blocks[0].Type)
	}
	return nil, fmt.Errorf("%s: %s holds no %s in PEM form, which starts with -----BEGIN; openssl converts DER and PKCS #12", f.Flag, f.Path, name)
}

// A keyPair is a node's certificate, with its chain and its key.
type keyPair struct {
	tls.Certificate
	broken string
	path   string
}

func parsePair(cert, key pemFile, last keyPair) (keyPair, error) {
	if _, err := cert.first("CERTIFICATE", "certificate"); err != nil {
		return last, err
	}
	switch block, err := key.first("PRIVATE KEY", "private key"); {
	case err != nil:
		return last, err
	case block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "":
		return last, fmt.Errorf(`%s: %s has a passphrase, which paxosd cannot ask for; "openssl pkey -in FILE -out NEW" writes the key without it`, key.Flag, key.Path)
	case block.Type == "OPENSSH PRIVATE KEY":
		return last, fmt.Errorf("%s: %s is a key for SSH; give the key of the certificate", key.Flag, key.Path)
	case last.Leaf != nil && newlyBroken(cert, last.broken):
		return last, errors.New(cert.broken)
	}
	pair, err := tls.X509KeyPair(cert.text, key.text)
	if err != nil {
		return last, fmt.Errorf("%s %s and %s %s: %w (the key must be that of the first certificate in the file)", cert.Flag, cert.Path, key.Flag, key.Path, err)
	}
	return keyPair{pair, cert.broken, cert.Path}, nil
}

func (p keyPair) warnings() (all []string) {
	switch now := time.Now(); {
	case now.After(p.Leaf.NotAfter):
		all = append(all, fmt.Sprintf("the TLS certificate has expired: %s ended at %s", p.path, p.Leaf.NotAfter.Format(time.RFC3339)))
	case now.Before(p.Leaf.NotBefore):
		all = append(all, fmt.Sprintf("the TLS certificate is not valid yet: %s begins at %s", p.path, p.Leaf.NotBefore.Format(time.RFC3339)))
	}
	return append(all, ifAny(p.broken)...)
}

// authorities are those of a --tls-ca flag.
type authorities struct {
	pool   *x509.CertPool
	broken string
}

func parseAuthorities(file pemFile, last authorities) (authorities, error) {
	if _, err := file.first("CERTIFICATE", "certificate"); err != nil {
		return last, err
	}
	pool := x509.NewCertPool()
	switch usable := pool.AppendCertsFromPEM(file.text); {
	case !usable:
		return last, fmt.Errorf("%s: %s holds no certificate that can be read", file.Flag, file.Path)
	case last.pool != nil && newlyBroken(file, last.broken):
		return last, errors.New(file.broken)
	}
	return authorities{pool, file.broken}, nil
}

func (a authorities) warnings() []string { return ifAny(a.broken) }

// newlyBroken reports whether a file that was whole now has a broken block, and so seems half written. A
// file that had a broken block before is accepted, or a node that started with it could never renew it.
func newlyBroken(file pemFile, before string) bool { return file.broken != "" && before == "" }

func ifAny(warning string) []string {
	if warning == "" {
		return nil
	}
	return []string{warning}
}
