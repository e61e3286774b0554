// Package layers has the test that keeps the code to the table of folders in docs/architecture.md.
package layers

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	root   = "../../.."
	module = "github.com/dexor-adapter/dexor-adapter/"
)

var quoted = regexp.MustCompile("`([a-z/-]+)`")

// rowsOfFolders reads the first column of the table.
func rowsOfFolders(t *testing.T) map[string]int {
	page, err := os.ReadFile(filepath.Join(root, "docs/architecture.md"))
	require.NoError(t, err)
	_, table, _ := strings.Cut(string(page), "| folder | job |\n")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := map[string]int{}
	for row, line := range strings.Split(table, "\n") {
		for _, folder := range quoted.FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
			rows[folder[1]] = row
		}
	}
	return rows
}

func TestImportsPointDownTheTable(t *testing.T) {
	rows, checked := rowsOfFolders(t), 0
	rowOf := func(pkg string) int {
		for folder := pkg; folder != "."; folder = path.Dir(folder) {
			if row, found := rows[folder]; found {
				return row
			}
		}
		require.Fail(t, "docs/architecture.md does not list the folder of "+pkg)
		return 0
	}
	check := func(file string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") || strings.HasPrefix(file, "internal/testkit/") {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, file), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range parsed.Imports {
			if imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); ours {
				checked++
				assert.GreaterOrEqual(t, rowOf(imported), rowOf(path.Dir(file)), "%s imports %s", file, imported)
				assert.NotContains(t, imported, "testkit", "%s is part of the binary", file)
			}
		}
		return nil
	}
	for _, top := range []string{"cmd", "internal", "remote", "chunk", "index", "codec"} {
		require.NoError(t, fs.WalkDir(os.DirFS(root), top, check))
	}
	require.Greater(t, checked, 100)
}
