package access

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// CheckFile gives the error that a node would have for an access file.
func CheckFile(flag, path string) error {
	file := flagFile{flag, path}
	content, err := file.read()
	if err == nil {
		_, err = parseGrants(file, content, table{})
	}
	return err
}

// ParseGrant reads what follows the token on a line of an access file.
func ParseGrant(text string) (Grant, error) {
	grants, err := parseGrants(flagFile{}, []byte("token "+text), table{})
	if err != nil || len(grants.entries) != 1 {
		return Grant{}, errors.New(`use some of read, write and trim, with commas, and perhaps a prefix, as in "read,write orders/"`)
	}
	return grants.grant("token"), nil
}

// AddToken adds a line for token to an access file, unless the file gives the token that grant
// already. It appends, so that the file keeps its owner and its comments.
func AddToken(flag, path, token, grant string) error {
	want, err := ParseGrant(grant)
	if err != nil {
		return err
	}
	file := flagFile{flag, path}
	content, err := file.read()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	token = bare(token)
	line := fmt.Appendf(nil, "%s %s\n", token, grant)
	if len(bytes.TrimSpace(content)) > 0 {
		switch grants, err := parseGrants(file, content, table{}); {
		case err != nil || grants.grant(token) == want:
			return err
		case grants.grant(token).Known:
			return fmt.Errorf("%s gives this token other rights; edit its line there", path)
		case !bytes.HasSuffix(content, []byte("\n")):
			line = append([]byte("\n"), line...)
		}
	}
	if grants, err := parseGrants(file, append(content, line...), table{}); err != nil || grants.grant(token) != want {
		return fmt.Errorf("%s cannot take this token: the file must be UTF-8, and the token one word that does not start with #", path)
	}
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = out.Write(line)
	return cmp.Or(err, out.Sync(), out.Close())
}
