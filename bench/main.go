// Command bench measures dexor-adapter beside Prometheus and VictoriaMetrics,
// all as real servers on loopback, and prints Markdown. It needs Linux.
// "go run ./bench --help" lists its commands.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// session is one run: its deadline, its directory and the servers it started.
type session struct {
	ctx       context.Context
	dir       string
	servers   []*peers.Server
	chartFile string
}

// failure ends a run. A benchmark has no use for going on after an error.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func (s *session) newDir() string { return must(os.MkdirTemp(s.dir, "server")) }

func (s *session) start(server *peers.Server) *peers.Server {
	s.servers = append(s.servers, server)
	must(server.Start(s.ctx))
	return server
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// command sets up the flags of a subcommand, and returns its work.
type command func(flags *kingpin.CmdClause) (work func(*session))

var (
	app   = kingpin.New("bench", "Measure dexor-adapter beside its peers.")
	works = map[string]func(*session){}
)

// register adds a subcommand. Each calls it from an init function in its own file.
func register(name, help string, c command) { works[name] = c(app.Command(name, help)) }

func init() {
	register("size", "Bytes a sample on the real data sets.", func(*kingpin.CmdClause) func(*session) {
		return func(s *session) { s.draw(s.size()) }
	})
}

func (s *session) draw(figure barChart) { s.writeChart(figure.svg()) }

// writeChart writes a chart, if one was asked for.
func (s *session) writeChart(svg []byte) {
	if s.chartFile != "" {
		check(os.WriteFile(filepath.Clean(s.chartFile), svg, 0o644))
	}
}

func main() {
	limit := app.Flag("timeout", "Give up after this long.").Default("45m").Duration()
	chart := app.Flag("chart", "Also write the result as an SVG chart.").PlaceHolder("FILE").String()
	work := works[kingpin.MustParse(app.Parse(os.Args[1:]))]
	app.FatalIfError(run(*limit, &session{chartFile: *chart}, work), "")
}

func run(limit time.Duration, s *session, work func(*session)) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	s.ctx = ctx
	s.dir, err = os.MkdirTemp("", "dexor-bench-")
	if err != nil {
		return err
	}
	defer func() {
		for _, server := range s.servers {
			server.Kill()
		}
		_ = os.RemoveAll(s.dir)
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.error
		}
	}()
	work(s)
	return nil
}
