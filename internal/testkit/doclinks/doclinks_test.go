// Package doclinks has the tests that keep every reference to the docs pointing at something.
package doclinks

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	checkout = os.DirFS("../../..")

	codeBlock   = regexp.MustCompile("(?s)```.*?```")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\p{L}\p{N} _-]`)
	mention     = regexp.MustCompile(`\bdocs/[\w/-]+\.md(#[\w-]+)?`)
)

func read(t *testing.T, files fs.FS, name string) string {
	text, err := fs.ReadFile(files, name)
	require.NoError(t, err)
	return string(text)
}

// prose leaves out blocks of code, where a # starts no heading.
func prose(t *testing.T, files fs.FS, page string) string {
	return codeBlock.ReplaceAllString(read(t, files, page), "")
}

// anchors names a page's headings as GitHub does.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(text, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

// resolves takes a path from the top of the checkout, which may have an anchor.
func resolves(t *testing.T, files fs.FS, target string) bool {
	name, anchor, hasAnchor := strings.Cut(target, "#")
	if _, err := fs.Stat(files, name); err != nil {
		return false
	}
	return !hasAnchor || slices.Contains(anchors(prose(t, files, name)), anchor)
}

// targets returns a page's relative links, as paths from the top of the checkout.
func targets(t *testing.T, files fs.FS, page string) (all []string) {
	for _, match := range link.FindAllStringSubmatch(prose(t, files, page), -1) {
		if target := match[1]; strings.HasPrefix(target, "#") {
			all = append(all, page+target)
		} else if !strings.Contains(target, "://") {
			all = append(all, path.Join(path.Dir(page), target))
		}
	}
	return all
}

// faults follows the links from the README. It lists those that lead nowhere, and the pages that none leads to.
func faults(t *testing.T, files fs.FS) (found []string) {
	reached := []string{"README.md"}
	for i := 0; i < len(reached); i++ {
		for _, target := range targets(t, files, reached[i]) {
			name, _, _ := strings.Cut(target, "#")
			if !resolves(t, files, target) {
				found = append(found, fmt.Sprintf("%s links to %s", reached[i], target))
			} else if path.Ext(name) == ".md" && !slices.Contains(reached, name) {
				reached = append(reached, name)
			}
		}
	}
	for _, name := range filesBelow(t, files, "docs") {
		if path.Ext(name) == ".md" && !slices.Contains(reached, name) {
			found = append(found, "nothing links to "+name)
		}
	}
	return found
}

func filesBelow(t *testing.T, files fs.FS, tops ...string) (names []string) {
	for _, top := range tops {
		require.NoError(t, fs.WalkDir(files, top, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				names = append(names, name)
			}
			return err
		}))
	}
	return names
}

func TestEveryLinkResolvesAndEveryPageIsLinked(t *testing.T) {
	for _, fault := range faults(t, checkout) {
		t.Error(fault)
	}
}

func TestFaultsAreFound(t *testing.T) {
	require.Equal(t, []string{
		"README.md links to docs/gone.md", "docs/a.md links to docs/a.md#comment", "nothing links to docs/alone.md",
	}, faults(t, fstest.MapFS{
		"README.md":     {Data: []byte("[a](docs/a.md#cost-at-cost) [b](docs/gone.md) [c](https://example.com/c)")},
		"docs/a.md":     {Data: []byte("## Cost, at `/cost`\n```\n# comment\n```\n[up](../README.md) [code](#comment)")},
		"docs/alone.md": {},
	}))
}

// Messages, alerts and comments send their readers to pages too.
func TestPagesThatTheCodeNamesExist(t *testing.T) {
	checked := 0
	for _, name := range filesBelow(t, checkout, "config.example.yml", "deploy", "cmd", "internal", "remote", "chunk", "index", "codec", "e2e", "bench") {
		if !slices.Contains([]string{".go", ".yml", ".html", ".js"}, path.Ext(name)) || strings.Contains(name, "/doclinks/") {
			continue
		}
		for _, target := range mention.FindAllString(read(t, checkout, name), -1) {
			checked++
			assert.True(t, resolves(t, checkout, target), "%s names %s", name, target)
		}
	}
	require.Greater(t, checked, 10)
}
