package config

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Replace is for a reload. It refuses a configuration whose files look as if their
// writing had not finished, and adds a warning for each kind of route that it opens.
// passwords says whether the web config file has users.
func (c *Config) Replace(old *Config, passwords bool) error {
	if c.isBlank && !old.isBlank {
		return fmt.Errorf("%s %w", c.path, errEmptied)
	}
	for _, path := range slices.Sorted(maps.Keys(c.files)) {
		if isCutShort(old.files[path], c.files[path]) {
			return fmt.Errorf("%s %w", path, errCutShort)
		}
	}
	for i, now := range c.guards(passwords) {
		if was := old.guards(passwords)[i]; now.guard < was.guard && now.guard < guardToken {
			c.warnings = append(c.warnings, fmt.Sprintf("this reload opens %s to %s, as %s", now.routes, now.guard, now.cause))
		}
	}
	return nil
}

var (
	errEmptied  = errors.New("has been emptied: write it again. If it is meant to have no settings, write {} into it")
	errCutShort = errors.New("is the old file cut short in the middle of a setting: write it again. If that is meant, end it with a whole line")
)

// isBlank reports whether a file has nothing but comments and white space.
func isBlank(contents []byte) bool {
	root, err := parseYAML(contents)
	return err == nil && (len(root.Content) == 0 || root.Content[0].ShortTag() == "!!null")
}

// isCutShort reports whether a file is the start of what it was, and ends where no edit would leave it.
func isCutShort(was, now []byte) bool {
	rest, isStart := bytes.CutPrefix(was, now)
	if !isStart || len(now) == 0 || len(bytes.TrimSpace(rest)) == 0 {
		return false
	}
	if lastLine := now[bytes.LastIndexByte(now, '\n')+1:]; len(lastLine) > 0 && rest[0] != '\n' && rest[0] != '\r' {
		return bytes.HasSuffix(was, []byte("\n")) // or its editor ends no file with a line break
	}
	return endsInBareKey(now)
}

func endsInBareKey(contents []byte) bool {
	for _, line := range slices.Backward(bytes.Split(contents, []byte("\n"))) {
		setting, _, _ := bytes.Cut(line, []byte("#"))
		if setting = bytes.TrimSpace(setting); len(setting) > 0 {
			return bytes.HasSuffix(setting, []byte(":"))
		}
	}
	return false
}

// guard is what stands before some routes, from the weakest on.
type guard int

const (
	guardNone guard = iota
	guardPassword
	guardToken
	guardClosed
)

// String says who gets past one of the two weakest.
func (g guard) String() string {
	if g == guardPassword {
		return "every user of the web config file"
	}
	return "anyone"
}

type guarded struct {
	routes string
	guard  guard
	// cause is why they need no token, if so.
	cause string
}

func (c *Config) guards(passwords bool) []guarded {
	of := func(tokens Tokens, served bool) guard {
		switch {
		case !served:
			return guardClosed
		case len(tokens.Tokens) > 0:
			return guardToken
		case passwords:
			return guardPassword
		}
		return guardNone
	}
	auth := &c.Auth
	hasAdmin := len(auth.Admin.Tokens) > 0
	return []guarded{
		{"the write routes", of(auth.Write, true), "auth.write has no token"},
		{"queries, pages and /metrics", of(auth.Read, true), "auth.read has no token"},
		{"the admin API, which can delete", of(auth.Admin, c.Web.EnableAdminAPI), "web.enable_admin_api is on and auth.admin has no token"},
		{"imports and backups", of(auth.Admin, hasAdmin || len(auth.Write.Tokens)+len(auth.Read.Tokens) == 0), "auth has no token"},
	}
}
