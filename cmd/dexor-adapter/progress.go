package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

const barWidth = 30

// progressBar is a bar on a terminal. Elsewhere it is a line now and then, or nothing.
type progressBar struct {
	out      io.Writer
	label    string
	terminal bool
	every    time.Duration
	shown    time.Time
}

// newProgressBar returns a progressBar on out. With quiet it shows nothing unless out is a terminal.
func newProgressBar(out io.Writer, label string, quiet bool) *progressBar {
	b := &progressBar{out: out, label: label, every: 10 * time.Second}
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		b.terminal, b.every = true, 100*time.Millisecond
		if name := []rune(label); len(name) > 38 { // a line that wraps cannot be redrawn
			b.label = "…" + string(name[len(name)-37:])
		}
	} else if quiet {
		b.out = io.Discard
	}
	return b
}

// Set shows that done of total is done.
func (b *progressBar) Set(done, total int64) {
	if time.Since(b.shown) < b.every {
		return
	}
	b.shown = time.Now()
	share := min(float64(done)/float64(max(total, 1)), 1)
	if filled := int(share * barWidth); b.terminal {
		fmt.Fprintf(b.out, "\r%s [%s%s] %3.0f%%", b.label, strings.Repeat("#", filled), strings.Repeat(" ", barWidth-filled), 100*share)
	} else {
		fmt.Fprintf(b.out, "%s: %.0f%%\n", b.label, 100*share)
	}
}

// Clear takes the bar off the terminal.
func (b *progressBar) Clear() {
	if b.terminal {
		fmt.Fprint(b.out, "\r\x1b[K")
	}
}
