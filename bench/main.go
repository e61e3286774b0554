// Command bench measures dexor-adapter beside Prometheus and VictoriaMetrics,
// all as real servers on loopback, and prints Markdown. It needs Linux.
//
//	go run ./bench size    bytes a sample
//	go run ./bench speed   CPU, memory and latency
//	go run ./bench soak    a simulated year with kill -9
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
	ctx     context.Context
	dir     string
	servers []*peers.Server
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

func main() {
	app := kingpin.New("bench", "Measure dexor-adapter beside its peers.")
	limit := app.Flag("timeout", "Give up after this long.").Default("45m").Duration()
	chart := app.Flag("chart", "Also write the result as an SVG chart.").PlaceHolder("FILE").String()
	size := app.Command("size", "Bytes a sample on the real data sets.")
	speed := app.Command("speed", "CPU, memory and latency under the same work.")
	parts := speed.Flag("only", "Run only these parts.").Enums(speedParts...)
	soak := app.Command("soak", "A simulated year with series churn, reads and kill -9.")
	kills := soak.Flag("kills", "How often to kill the server.").Default("200").Int()
	days := soak.Flag("days", "How much time to simulate.").Default("365").Int()
	command := kingpin.MustParse(app.Parse(os.Args[1:]))
	app.FatalIfError(run(*limit, func(s *session) {
		var figure barChart
		switch command {
		case size.FullCommand():
			figure = s.size()
		case speed.FullCommand():
			figure = s.speed(*parts)
		case soak.FullCommand():
			s.soak(*days, *kills)
		}
		if *chart != "" {
			check(os.WriteFile(filepath.Clean(*chart), figure.svg(), 0o644))
		}
	}), "")
}

func run(limit time.Duration, work func(*session)) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	s := &session{ctx: ctx}
	if s.dir, err = os.MkdirTemp("", "dexor-bench-"); err != nil {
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
