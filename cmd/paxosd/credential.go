package main

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"paxosd/internal/input"
)

const maxCredentialBytes = 4 << 10

// readCredential reads the secret or the token that a flag names, or gives ""
// if it names no file. No error shows what the file holds.
func readCredential(flag, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxCredentialBytes+1))
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	text, err := input.Decode(raw)
	text = bytes.TrimSpace(text)
	switch {
	case err != nil, len(raw) > maxCredentialBytes, bytes.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }):
		return "", fmt.Errorf("%s: %s must hold one line of ASCII text, up to 4 KiB; \"paxosd secret FILE\" makes one", flag, path)
	case len(text) == 0:
		return "", fmt.Errorf("%s: %s is empty", flag, path)
	}
	return string(text), nil
}
