package peer

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"
)

// authorize puts the current secret in r's header.
func (c Config) authorize(r *http.Request) error {
	if c.Secrets != nil {
		if secrets := c.Secrets(); len(secrets) > 0 {
			r.Header.Set("Authorization", "Bearer "+secrets[0])
		}
	}
	return nil
}

// accepts reports whether r carries one of the current secrets.
func (c Config) accepts(r *http.Request) bool {
	if c.Secrets == nil {
		return true
	}
	scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Hashes all have the same length, so the time that the comparison takes does not reveal a secret's length.
	got := sha256.Sum256([]byte(offered))
	return strings.EqualFold(scheme, "Bearer") && offered != "" && slices.ContainsFunc(c.Secrets(), func(secret string) bool {
		want := sha256.Sum256([]byte(secret))
		return subtle.ConstantTimeCompare(got[:], want[:]) == 1
	})
}

// wrongSecret tells the sender of r, which was not accepted, what to mend.
func wrongSecret(r *http.Request) string {
	const wrong = "wrong or missing cluster secret; "
	if strings.HasPrefix(r.Header.Get("Authorization"), "Bearer #") {
		return wrong + "if an older paxosd has sent a comment, put the secret on the first line of its --secret-file"
	}
	return wrong + "every node needs the same --secret-file"
}
