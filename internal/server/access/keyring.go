package access

import (
	"crypto/sha256"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
)

// Files are the paths of a node's credentials. Each may be empty.
type Files struct{ Secret, Token, Access string }

// A Keyring holds the credentials in [Files], and reloads them as the files change. The zero
// Keyring lets anyone do anything.
type Keyring struct {
	secrets, tokens, grants *reloaded[table] // nil without the file

	shared *atomic.Bool // a token is a secret too, and that has been logged
}

// A table holds the credentials of one file. They are looked up by their hashes, so that the
// time of a lookup reveals neither their content nor their length.
type table struct {
	sent    string   // what to send: the first credential, as its line has it
	entries []string // what each line says, without comments
	byHash  map[[sha256.Size]byte]Grant
	doubts  []string // warnings about lines that may have been meant otherwise
}

func (t *table) add(entry, credential string, grant Grant) {
	if t.byHash == nil {
		t.byHash = map[[sha256.Size]byte]Grant{}
	}
	t.entries = append(t.entries, entry)
	t.byHash[sha256.Sum256([]byte(credential))] = grant
}

func (t table) grant(credential string) Grant { return t.byHash[sha256.Sum256([]byte(credential))] }

func (t table) warnings() []string { return t.doubts }

// Open reads the files.
func Open(files Files, log *slog.Logger) (k Keyring, err error) {
	open := func(flag, path string, parse func(flagFile, []byte, table) (table, error)) (s *reloaded[table]) {
		if file := (flagFile{Flag: flag, Path: path}); path != "" && err == nil {
			s, err = follow(log, func(contents [][]byte, last table) (table, error) { return parse(file, contents[0], last) }, file)
		}
		return s
	}
	k.secrets = open("--secret-file", files.Secret, linesWith(everything))
	k.tokens = open("--token-file", files.Token, linesWith(k.clientRights()))
	k.grants = open("--access-file", files.Access, parseGrants)
	if err != nil {
		return Keyring{}, err
	}
	// Whoever empties a file of tokens means to withdraw them all. An empty file of secrets is not
	// obeyed, since the cluster would fall apart.
	for _, file := range []*reloaded[table]{k.tokens, k.grants} {
		if file != nil {
			file.mayEmpty = true
		}
	}
	k.shared = new(atomic.Bool)
	k.warnOfSharedSecret()
	return k, nil
}

// linesWith gives a parser for a file whose credentials all have rights. The parser treats its
// first call as the program's start, so each file needs its own.
func linesWith(rights Rights) func(flagFile, []byte, table) (table, error) {
	atStart := true
	return func(file flagFile, content []byte, last table) (table, error) {
		t, err := parseLines(file, content, rights, last, atStart)
		atStart = false
		return t, err
	}
}

// Reload reads the files again, and logs what has changed. With remind, it also repeats what is still wrong.
func (k Keyring) Reload(remind bool) {
	k.secrets.reload(remind)
	k.tokens.reload(remind)
	k.grants.reload(remind)
	k.warnOfSharedSecret()
}

// clientRights are the rights of a token in the token file, and of every caller if there are no tokens.
func (k Keyring) clientRights() Rights {
	if k.secrets == nil {
		return everything
	}
	return Read | Write
}

func (k Keyring) warnOfSharedSecret() {
	if k.secrets == nil {
		return
	}
	shared := slices.ContainsFunc(k.secrets.recent().entries, func(secret string) bool {
		return Keyring{tokens: k.tokens, grants: k.grants}.find(secret, (*reloaded[table]).recent).Known
	})
	logged := k.shared.Swap(shared)
	if shared && !logged {
		k.secrets.log.Warn("a token is the same as the secret, so its clients can act as peers")
	}
}

// Secrets gives a function that returns the current secrets, of which the first is the one to
// send. The function is nil if there is no secret file.
func (k Keyring) Secrets() func() []string {
	if k.secrets == nil {
		return nil
	}
	return func() []string {
		t := k.secrets.latest()
		return slices.Compact(append([]string{t.sent}, t.entries...))
	}
}

// Grant gives what the sender of an Authorization header may do. If enough rejects the grant,
// the files are read again first, so a new token works as soon as it is written.
func (k Keyring) Grant(authorization string, enough func(Grant) bool) Grant {
	credential := Bearer(authorization)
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

// Bearer gives the credential in an Authorization header, or "". What a file
// may have around a credential, such as quotes or a comment, is left out.
func Bearer(authorization string) string {
	scheme, credential, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") || len(credential) > 2*maxCredentialBytes {
		return ""
	}
	return bare(strings.TrimLeft(credential, " "))
}

// Sending is for a command that sends a credential from a file of secrets or tokens. credential gives what to
// send, as the file had it at most about a second ago. doubts are the warnings about the file as it is now.
func Sending(flag, path string) (credential func() string, doubts []string, err error) {
	file, parse := flagFile{flag, path}, linesWith(0)
	s, err := follow(slog.New(slog.DiscardHandler), func(contents [][]byte, last table) (table, error) {
		return parse(file, contents[0], last)
	}, file)
	if err != nil {
		return nil, nil, err
	}
	return func() string { return s.recent().sent }, s.recent().doubts, nil
}
