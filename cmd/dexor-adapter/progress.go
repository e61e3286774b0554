package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

const (
	barWidth   = 24
	labelWidth = 30
	clearLine  = "\r\x1b[K"
	// minBasis is the least time from which the time left is worked out.
	minBasis = 2 * time.Second
)

func isTerminal(out io.Writer) bool {
	f, ok := out.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// note prints a line in place of any bar, which is then drawn again below it.
func (c *cli) note(message string) {
	c.printing.Lock()
	defer c.printing.Unlock()
	if isTerminal(c.stderr) {
		message = clearLine + message
	}
	fmt.Fprintln(c.stderr, message)
}

func (c *cli) warn(message string) { c.note("Warning: " + message) }

// progressBar is a bar on a terminal. Elsewhere it is a line now and then, or nothing.
type progressBar struct {
	out      io.Writer
	label    string
	terminal bool
	every    time.Duration
	shown    time.Time
	// began and first are of the first Set, which for resumed work is not at zero.
	began time.Time
	first int64
}

// newProgressBar returns a progressBar on out. With quiet it shows nothing unless out is a terminal.
func newProgressBar(out io.Writer, label string, quiet bool) *progressBar {
	b := &progressBar{out: out, label: label, every: 10 * time.Second, shown: time.Now()}
	if isTerminal(out) {
		b.terminal, b.every = true, 100*time.Millisecond
		if name := []rune(label); len(name) > labelWidth { // a line that wraps cannot be redrawn
			b.label = "…" + string(name[len(name)-labelWidth+1:])
		}
	} else if quiet {
		b.out = io.Discard
	}
	return b
}

// Set shows that done of total is done. Without a total, done is bytes.
func (b *progressBar) Set(done, total int64) {
	now := time.Now()
	if b.began.IsZero() {
		b.began, b.first = now, done
	}
	if now.Sub(b.shown) < b.every {
		return
	}
	b.shown = now
	if b.terminal {
		fmt.Fprint(b.out, clearLine+b.describe(done, total, now.Sub(b.began)))
	} else {
		fmt.Fprintln(b.out, b.describe(done, total, now.Sub(b.began)))
	}
}

func (b *progressBar) describe(done, total int64, elapsed time.Duration) string {
	if total == 0 {
		return fmt.Sprintf("%s: %s read", b.label, units.Bytes(done))
	}
	share := min(float64(done)/float64(total), 1)
	text := fmt.Sprintf("%s: %.0f%%", b.label, 100*share)
	if filled := int(share * barWidth); b.terminal {
		text = fmt.Sprintf("%s [%s%s] %3.0f%%", b.label, strings.Repeat("#", filled), strings.Repeat(" ", barWidth-filled), 100*share)
	}
	if elapsed < minBasis || done <= b.first || done >= total {
		return text
	}
	const longest = 999 * time.Hour
	left := min(float64(elapsed)*float64(total-done)/float64(done-b.first), float64(longest))
	return fmt.Sprintf("%s, %s left", text, time.Duration(left).Round(time.Second))
}

// Clear takes the bar off the terminal.
func (b *progressBar) Clear() {
	if b.terminal {
		fmt.Fprint(b.out, clearLine)
	}
}
