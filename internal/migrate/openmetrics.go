package migrate

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/model/textparse"
	"github.com/prometheus/prometheus/storage"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	// pieceBytes is how much text is parsed and committed at a time.
	pieceBytes = 4 << 20
	endLine    = "# EOF"
)

// piece is some lines of a file, made a document of their own. Prometheus's
// parser needs a whole one in memory.
type piece struct {
	text  []byte
	lines []pieceLine
}

type pieceLine struct {
	number   int
	from, to int
}

func (p *piece) add(number int, line []byte) {
	p.lines = append(p.lines, pieceLine{number, len(p.text), len(p.text) + len(line)})
	p.text = append(append(p.text, line...), '\n')
}

func importOpenMetrics(ctx context.Context, db *store.Store, path string, size int64, progress Progress) (samples int64, _ error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var read int64
	err = eachPiece(file, func(p *piece) error {
		appender := db.AppenderV2(ctx)
		n, err := p.appendTo(appender)
		if err != nil {
			return errors.Join(err, appender.Rollback())
		}
		samples, read = samples+n, read+int64(len(p.text))
		progress(read, size)
		return errors.Join(appender.Commit(), db.Maintain(ctx), ctx.Err())
	})
	if err != nil {
		return samples, fmt.Errorf("%s: %w", path, err)
	}
	return samples, nil
}

func eachPiece(file io.Reader, visit func(*piece) error) error {
	lines := bufio.NewScanner(transform.NewReader(file, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, validate.MaxLabelBytes)
	var p piece
	var typeLine []byte
	ended := false
	for number := 1; lines.Scan(); number++ {
		line := bytes.TrimSpace(lines.Bytes())
		if len(line) == 0 {
			continue
		}
		// Files that were joined have it more than once.
		if ended = string(line) == endLine; ended {
			continue
		}
		if len(p.text) >= pieceBytes {
			if err := visit(&p); err != nil {
				return err
			}
			// The type decides how le and quantile are spelled.
			if p = (piece{p.text[:0], p.lines[:0]}); typeLine != nil {
				p.add(number, typeLine)
			}
		}
		if p.add(number, line); bytes.HasPrefix(line, []byte("# TYPE ")) {
			typeLine = bytes.Clone(line)
		}
	}
	switch {
	case lines.Err() != nil:
		return lines.Err()
	case !ended:
		return fmt.Errorf("OpenMetrics text must end with the line %q, and this does not: it is cut short or in another format", endLine)
	}
	return visit(&p)
}

func (p *piece) appendTo(appender storage.AppenderV2) (samples int64, _ error) {
	parser := textparse.NewOpenMetricsParser(append(p.text, endLine+"\n"...), nil)
	rules := validate.Rules{MaxLabels: math.MaxInt, MaxLabelBytes: validate.MaxLabelBytes}
	var family string
	var described metadata.Metadata
	describe := func(name []byte) *metadata.Metadata {
		if string(name) != family {
			family, described = string(name), metadata.Metadata{}
		}
		return &described
	}
	for _, line := range p.lines {
		entry, err := parser.Next()
		switch {
		case err != nil:
		case entry == textparse.EntryType:
			name, typ := parser.Type()
			describe(name).Type = typ
		case entry == textparse.EntryHelp:
			name, help := parser.Help()
			describe(name).Help = string(help)
		case entry == textparse.EntryUnit:
			name, unit := parser.Unit()
			describe(name).Unit = string(unit)
		case entry == textparse.EntrySeries:
			var ls labels.Labels
			parser.Labels(&ls)
			var options storage.AppendV2Options
			if strings.HasPrefix(ls.Get(model.MetricNameLabel), family) {
				options.MetricFamilyName, options.Metadata = family, described
			}
			series, _, v := parser.Series()
			var t int64
			t, err = timestampOf(p.text[min(line.from+len(series), line.to):line.to])
			if err = cmp.Or(err, rules.Labels(ls.WithoutEmpty())); err == nil {
				_, err = appender.Append(0, ls, 0, t, v, nil, nil, options)
				samples++
			}
		}
		if err != nil {
			return 0, fmt.Errorf("line %d: %.300s", line.number, err.Error())
		}
	}
	return samples, nil
}

// timestampOf reads the timestamp from the text after a series' labels. The
// parser's own cuts the fraction off, which can lose a millisecond.
func timestampOf(rest []byte) (int64, error) {
	fields := bytes.Fields(rest)
	if len(fields) < 2 || string(fields[1]) == "#" {
		return 0, errors.New("the sample has no timestamp, which an import needs")
	}
	seconds, err := strconv.ParseFloat(string(fields[1]), 64)
	// From here on it is the year 5138, or else today in milliseconds.
	if err != nil || math.Abs(seconds) >= 1e11 {
		return 0, fmt.Errorf("the timestamp %s is not in seconds, as OpenMetrics has them", fields[1])
	}
	return int64(math.Round(seconds * 1000)), nil
}
