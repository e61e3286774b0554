package server

import (
	"io"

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
	l := &Logger{all: log.With(newLogger(log.NewSyncWriter(out)), "ts", log.DefaultTimestampUTC)}
	l.setLevel(settings.Level)
	return l
}

func (l *Logger) setLevel(name string) {
	l.Swap(level.NewFilter(l.all, level.Allow(level.ParseDefault(name, level.InfoValue()))))
}
