package main

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
)

// stdinArgument stands for "-", which the parser would take for an empty argument.
const stdinArgument = "\x00-"

func protectStdin(args []string) []string {
	args = slices.Clone(args)
	for i, arg := range args {
		if arg == source.Stdin {
			args[i] = stdinArgument
		}
	}
	return args
}

// accessFlags say how to reach a server.
type accessFlags struct {
	prefix                        string
	tokenFile, caFile, configFile *string
}

func addAccessFlags(cmd *kingpin.CmdClause, prefix, server string) accessFlags {
	flag := func(name, help string) *string { return cmd.Flag(prefix+"."+name, help).PlaceHolder("FILE").String() }
	return accessFlags{
		prefix:     prefix,
		tokenFile:  flag("token-file", "Bearer token for "+server+"."),
		caFile:     flag("ca-file", "Authority of the TLS certificate of "+server+"."),
		configFile: flag("http-config", "Password, client certificate, headers or proxy for "+server+", as in promtool's --http.config.file."),
	}
}

func (f accessFlags) access() (httpapi.Access, error) {
	access := httpapi.Access{Flags: "--" + f.prefix, CAFile: *f.caFile, ConfigFile: *f.configFile}
	if *f.tokenFile == "" {
		return access, nil
	}
	tokens, err := config.ReadTokenFile(*f.tokenFile)
	if err != nil {
		return access, fmt.Errorf("%s.token-file: %w", access.Flags, err)
	}
	access.Token = string(tokens[0])
	return access, nil
}

// sourceFlags are those of the commands that read sources.
type sourceFlags struct {
	selection           *selectionFlags
	access              accessFlags
	labels, dropLabels  *[]string
	folderLabel, format *string
	relabelFile         *string
	external            *bool
	timestamp           *int64
	at                  *time.Time
	patience            config.Duration
	batchSize           config.Size
	arguments           *[]string
}

func addSourceFlags(cmd *kingpin.CmdClause, help string) *sourceFlags {
	f := &sourceFlags{patience: config.Duration(5 * time.Minute)}
	f.labels = cmd.Flag("label", "Add a label to the series that lack it, as external_labels does. Repeatable.").PlaceHolder("NAME=VALUE").Strings()
	f.selection = addSelectionFlags(cmd)
	f.relabelFile = cmd.Flag("relabel-config", "YAML list of Prometheus's relabelling rules, for the series that --match has chosen.").PlaceHolder("FILE").String()
	f.dropLabels = cmd.Flag("drop-label", "Take the label of a replica off, and keep one copy of series that differ only in it. --match still sees it. Repeatable.").PlaceHolder("NAME").Strings()
	f.external = cmd.Flag("external-labels", "Add a server's external labels, and those in the meta.json of Thanos's blocks. On by default.").Default("true").Bool()
	f.folderLabel = cmd.Flag("folder-label", "Add the name of each block's folder, such as a tenant of Mimir, as this label.").PlaceHolder("NAME").String()
	f.format = cmd.Flag("format", "Format of files, if it cannot be told: "+strings.Join(source.Formats, ", ")+".").Enum(source.Formats...)
	var timestamp int64
	cmd.Flag("timestamp", "Time of the lines of a file that have none: now, a date in UTC, RFC 3339 or Unix seconds.").PlaceHolder("TIME").
		Action(func(*kingpin.ParseContext) error { f.timestamp = &timestamp; return nil }).SetValue(timeFlag{into: &timestamp})
	f.at = addAtFlag(cmd)
	f.access = addAccessFlags(cmd, "source", "a source")
	cmd.Flag("retry-for", "How long to keep trying a server or a bucket that fails.").PlaceHolder("5m").SetValue(&settingFlag{into: &f.patience})
	cmd.Flag("batch-size", "Memory for sorting samples. Twice this is used.").PlaceHolder("192MiB").SetValue(&settingFlag{into: &f.batchSize})
	f.arguments = cmd.Arg("source", help).Required().Strings()
	return f
}

// names returns the sources, each once.
func (f *sourceFlags) names() (names []string) {
	for _, name := range *f.arguments {
		if name == stdinArgument {
			name = source.Stdin
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func (c *cli) importOptions(f *sourceFlags) (options migrate.Options, err error) {
	options = migrate.Options{DropLabels: *f.dropLabels, BatchBytes: int64(f.batchSize), Note: c.note, Options: source.Options{
		NoExternalLabels: !*f.external, FolderLabel: *f.folderLabel, Format: source.Format(*f.format), Timestamp: f.timestamp, At: *f.at,
		Retry: httpapi.Retrier{Patience: time.Duration(f.patience), Notify: c.warn},
		Stdin: c.stdin, Warn: c.warn, Logger: slog.New(slog.NewTextHandler(c.stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}}
	if limit := memory.FollowContainer(); limit > 0 && options.BatchBytes == 0 {
		options.BatchBytes = min(migrate.DefaultBatchBytes, limit/8)
	}
	for _, name := range options.DropLabels {
		if err := checkLabelName("--drop-label", name); err != nil {
			return options, err
		}
	}
	if options.FolderLabel != "" {
		if err := checkLabelName("--folder-label", options.FolderLabel); err != nil {
			return options, err
		}
	}
	if *f.relabelFile != "" {
		options.Relabel, err = config.LoadRelabelRules(*f.relabelFile)
		if err != nil {
			return options, fmt.Errorf("--relabel-config: %w", err)
		}
	}
	options.Labels, err = parseLabels(*f.labels)
	if err != nil {
		return options, err
	}
	options.Selection, err = f.selection.selection()
	if err != nil {
		return options, err
	}
	options.Access, err = f.access.access()
	return options, err
}

func checkLabelName(flag, name string) error {
	if !model.UTF8Validation.IsValidLabelName(name) || name == model.MetricNameLabel || strings.ContainsAny(name, `=,{}" `) {
		return fmt.Errorf("%s: %q is not the name of one label other than %s", flag, name, model.MetricNameLabel)
	}
	return nil
}

func parseLabels(pairs []string) (labels.Labels, error) {
	values := map[string]string{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' { // as Thanos's --label has them
			value = value[1 : len(value)-1]
		}
		if err := checkLabelName("--label", name); err != nil {
			return labels.EmptyLabels(), err
		}
		_, afterComma, _ := strings.Cut(value, ",")
		if value == "" || values[name] != "" || strings.Contains(afterComma, "=") {
			return labels.EmptyLabels(), fmt.Errorf("--label %s: give each label once, with a value and a flag of its own, as in --label cluster=prod --label region=eu", pair)
		}
		values[name] = value
	}
	return labels.FromMap(values), nil
}
