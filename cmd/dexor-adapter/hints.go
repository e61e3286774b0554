package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kingpin/v2"
)

// foreignFlags says what takes the place of flags that people bring from other
// programs. The first entry whose name starts a flag counts.
var foreignFlags = []struct{ name, advice string }{
	{"storage.tsdb.path", "use --storage.path, with a directory of its own; `dexor-adapter import` copies Prometheus's data there"},
	{"storage.tsdb.retention.size", "use --retention.size"},
	{"storage.tsdb.retention", "use --retention.time"},
	{"storage.tsdb.min-block-duration", "set storage.flush_age in --config.file"},
	{"storage.tsdb.", "leave it out; the settings of the store are under storage in --config.file"},
	{"storage.remote.read", "set the limits of remote read under limits in --config.file"},
	{"storage.remote.", "leave it out; the adapter sends no remote write"},
	{"query.", "see the settings under query in --config.file"},
	{"rules.", "see the settings under rules in --config.file"},
	{"alertmanager.", "see the settings under alerting in --config.file"},
	{"config.auto-reload", "leave it out, and send SIGHUP or POST /-/reload after a change"},
	{"auto-gomemlimit", "leave it out; the container's memory limit is followed unless GOMEMLIMIT is set"},
	{"auto-gomaxprocs", "leave it out; the container's CPU limit is followed unless GOMAXPROCS is set"},
	{"web.console.", "leave it out; there are no console templates"},
	{"web.user-assets", "leave it out; only the adapter's own pages are served"},
	{"web.page-title", "leave it out; the pages have fixed titles"},
	{"web.cors.", "leave it out; pages of other origins cannot read the API, so let Grafana's server or a proxy ask"},
	{"web.read-timeout", "leave it out; slow clients are cut off, and the limits are under limits in --config.file"},
	{"web.max-connections", "leave it out; requests are bounded under limits and query in --config.file"},
	{"web.remote-write-receiver.", "leave it out; remote write 1.0 and 2.0 are always accepted"},
	{"scrape.", "leave it out; the adapter does not scrape"},
	{"storageDataPath", "use --storage.path"},
	{"retentionPeriod", "use --retention.time"},
	{"http.pathPrefix", "use --web.route-prefix"},
	{"httpListenAddr", "use --web.listen-address"},
}

// commandsElsewhere are things that people try as commands.
var commandsElsewhere = map[string]string{
	"version": "use --version", "run": "use serve", "start": "use serve", "check": "use check-config",
	"migrate": "use import", "backfill": "use import", "dump": "use export",
	"snapshot": "use backup, or POST /api/v1/admin/tsdb/snapshot to the server",
	"prune":    "use backup --prune",
	"reload":   "POST /-/reload to the server, or send it SIGHUP",
	"compact":  "POST /api/v1/admin/tsdb/compact to the server",
}

// commandOf returns the command that args name, or nil.
func (c *cli) commandOf(args []string) *kingpin.CmdClause {
	for _, arg := range args {
		if cmd := c.app.GetCommand(arg); cmd != nil && arg != "help" {
			return cmd
		}
	}
	return nil
}

// explain improves on the parser's error where it can tell what was meant.
func (c *cli) explain(args []string, parseErr error) string {
	cmd, help := c.commandOf(args), "dexor-adapter --help"
	if cmd != nil {
		help = "dexor-adapter " + cmd.FullCommand() + " --help"
	} else {
		cmd = c.app.GetCommand("serve")
		if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
			return fmt.Sprintf("%q is not a command: %s", args[0], c.adviceOnCommand(args[0]))
		}
	}
	known := []string{"help", "version"}
	for _, flag := range cmd.Model().Flags {
		known = append(known, flag.Name)
	}
	for _, arg := range args {
		if advice := adviceOnFlag(arg, known); advice != "" {
			flag, _, _ := strings.Cut(arg, "=")
			return fmt.Sprintf("unknown flag %s: %s", flag, advice)
		}
	}
	return fmt.Sprintf("%v; see %s", parseErr, help)
}

func (c *cli) adviceOnCommand(word string) string {
	if advice, found := commandsElsewhere[word]; found {
		return advice
	}
	var names []string
	for name := range c.commands {
		names = append(names, name)
	}
	slices.Sort(names)
	if name := closest(word, names); name != "" {
		return "did you mean " + name + "?"
	}
	return "use one of " + strings.Join(names, ", ")
}

func adviceOnFlag(arg string, known []string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	isKnown := slices.Contains(known, name) || slices.Contains(known, strings.TrimPrefix(name, "no-"))
	if !strings.HasPrefix(arg, "-") || isKnown && strings.HasPrefix(arg, "--") {
		return ""
	}
	if meant := closest(name, known); meant != "" {
		return "did you mean --" + meant + "?"
	}
	for _, foreign := range foreignFlags {
		if strings.HasPrefix(name, foreign.name) {
			return foreign.advice
		}
	}
	if name == "retention" && slices.Contains(known, "retention.time") {
		return "use --retention.time"
	}
	return ""
}

// closest returns the name that word is a slip for, or "".
func closest(word string, names []string) (best string) {
	least := min(3, len(word)/2+1)
	for _, name := range names {
		if distance := editDistance(strings.ToLower(word), name); distance < least {
			best, least = name, distance
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		next := []int{i + 1}
		for j := range len(b) {
			replace := row[j]
			if a[i] != b[j] {
				replace++
			}
			next = append(next, min(replace, row[j+1]+1, next[j]+1))
		}
		row = next
	}
	return row[len(b)]
}
