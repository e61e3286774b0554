package server

import (
	"io"
	"log/slog"
	"slices"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// Logger is a logger whose level can change.
type Logger struct {
	log.SwapLogger
	all log.Logger
}

// NewLogger returns a Logger to out.
func NewLogger(out io.Writer, settings config.Log) *Logger {
	newLogger := log.NewLogfmtLogger
	if settings.Format == "json" {
		newLogger = log.NewJSONLogger
	}
	l := &Logger{all: withOneTime(newLogger(log.NewSyncWriter(out)))}
	l.setLevel(settings.Level)
	return l
}

// withOneTime stamps each line, and drops the second time that lines from slog bring.
func withOneTime(next log.Logger) log.Logger {
	next = log.With(next, "ts", log.DefaultTimestampUTC)
	return log.LoggerFunc(func(pairs ...any) error {
		for i := 0; i+1 < len(pairs); i += 2 {
			if pairs[i] == slog.TimeKey {
				return next.Log(slices.Concat(pairs[:i], pairs[i+2:])...)
			}
		}
		return next.Log(pairs...)
	})
}

func (l *Logger) setLevel(name string) {
	l.Swap(level.NewFilter(l.all, level.Allow(level.ParseDefault(name, level.InfoValue()))))
}
