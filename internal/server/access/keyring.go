package access

import (
	"crypto/sha256"
	"log/slog"
	"slices"
	"strings"
)

// Files are the paths of a node's credentials. Each may be empty.
type Files struct{ Secret, Token, Access string }

// A Keyring follows those files as they change. The zero Keyring lets anyone do anything.
type Keyring struct {
	secrets, tokens, grants *reloaded[table] // nil without the file
}

// A table is one file. Credentials are looked up by their hashes, so that the time
// which that takes shows neither their content nor their length.
type table struct {
	lines  []string
	byHash map[[sha256.Size]byte]Grant
}

func (t *table) add(credential string, grant Grant) {
	if t.byHash == nil {
		t.byHash = map[[sha256.Size]byte]Grant{}
	}
	t.lines, t.byHash[sha256.Sum256([]byte(credential))] = append(t.lines, credential), grant
}

// Open reads the files.
func Open(files Files, log *slog.Logger) (k Keyring, err error) {
	open := func(flag, path string, parse func(flagFile, []byte) (table, error)) (s *reloaded[table]) {
		if file := (flagFile{Flag: flag, Path: path}); path != "" && err == nil {
			s, err = follow(log, func(contents [][]byte) (table, error) { return parse(file, contents[0]) }, file)
		}
		return s
	}
	k.secrets = open("--secret-file", files.Secret, linesWith(everything))
	k.tokens = open("--token-file", files.Token, linesWith(k.clientRights()))
	k.grants = open("--access-file", files.Access, func(file flagFile, content []byte) (t table, err error) {
		grants, err := parseGrants(file, content)
		for token, grant := range grants {
			t.add(token, grant)
		}
		return t, err
	})
	if err == nil && k.sharesSecret() {
		log.Warn("a token is the same as the secret, so its clients can act as peers")
	}
	return k, err
}

func linesWith(rights Rights) func(flagFile, []byte) (table, error) {
	return func(file flagFile, content []byte) (t table, err error) {
		lines, err := parseLines(file, content)
		for _, line := range lines {
			t.add(line, Grant{Rights: rights, Known: true})
		}
		return t, err
	}
}

// clientRights are those of the token file, or of everyone if there are no tokens.
func (k Keyring) clientRights() Rights {
	if k.secrets == nil {
		return everything
	}
	return Read | Write
}

func (k Keyring) sharesSecret() bool {
	return k.secrets != nil && slices.ContainsFunc(k.secrets.recent().lines, func(secret string) bool {
		return Keyring{tokens: k.tokens, grants: k.grants}.find(secret, (*reloaded[table]).recent).Known
	})
}

// Secrets gives a function for the secrets as they are now, of which the first is the one
// to send. It is nil if there is no such file.
func (k Keyring) Secrets() func() []string {
	if k.secrets == nil {
		return nil
	}
	return func() []string { return k.secrets.latest().lines }
}

// Grant gives what the sender of an Authorization header may do. Before it gives a Grant
// that is not enough it reads the files again, so a new token works as soon as it is written.
func (k Keyring) Grant(authorization string, enough func(Grant) bool) Grant {
	credential := bearer(authorization)
	if grant := k.find(credential, (*reloaded[table]).recent); credential == "" || enough(grant) {
		return grant
	}
	return k.find(credential, (*reloaded[table]).latest)
}

func (k Keyring) find(credential string, get func(*reloaded[table]) table) Grant {
	if credential != "" {
		hash := sha256.Sum256([]byte(credential))
		for _, file := range [...]*reloaded[table]{k.secrets, k.tokens, k.grants} {
			if file == nil {
				continue
			}
			if grant, ok := get(file).byHash[hash]; ok {
				return grant
			}
		}
	}
	if k.tokens == nil && k.grants == nil {
		return Grant{Rights: k.clientRights()}
	}
	return Grant{}
}

// bearer gives the credential in an Authorization header, or "".
func bearer(authorization string) string {
	scheme, credential, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimLeft(credential, " ")
}
