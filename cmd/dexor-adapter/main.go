// Command dexor-adapter is long-term storage for Prometheus.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
)

// cli is the command line and where its commands write.
type cli struct {
	app            *kingpin.Application
	commands       map[string]func(context.Context) error
	stdin          io.Reader
	stdout, stderr io.Writer
	printing       sync.Mutex // keeps notes from several goroutines apart
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// run returns the exit code: 0, 1 for a failure or 2 for a wrong command line.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	c := &cli{
		app:      kingpin.New("dexor-adapter", "Long-term storage for Prometheus: small, exact to the bit, and safe with your data."),
		commands: map[string]func(context.Context) error{}, stdin: os.Stdin, stdout: stdout, stderr: stderr,
	}
	c.app.Version(version.Line()).UsageWriter(stdout).UsageTemplate(kingpin.LongHelpTemplate).HelpFlag.Short('h')
	c.addServe()
	c.addAnalyze()
	c.addImport()
	c.addExport()
	c.addBackup()
	c.addRestore()
	c.addVerify()
	c.addCheckConfig()
	c.addHealthcheck()
	if c.commandOf(args) != nil {
		c.app.UsageTemplate(kingpin.DefaultUsageTemplate) // which shows that command alone
	}
	var answered bool // by the parser itself, as --help is
	c.app.Terminate(func(int) { answered = true })
	name, err := c.parse(args)
	if answered {
		return 0
	}
	if err != nil {
		fmt.Fprintf(stderr, "dexor-adapter: %s\n", c.explain(args, err))
		return 2
	}
	if err := c.commands[name](ctx); err != nil {
		fmt.Fprintf(stderr, "dexor-adapter: %v\n", plainInterruption(ctx, err))
		return 1
	}
	return 0
}

// plainInterruption replaces the error of a command that was told to stop.
func plainInterruption(ctx context.Context, err error) error {
	if ctx.Err() != nil && (errors.Is(err, context.Canceled) || errors.Is(err, context.Cause(ctx))) {
		return errors.New("interrupted; it is safe to run the same command again")
	}
	return err
}
