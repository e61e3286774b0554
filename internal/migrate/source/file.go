package source

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	OpenMetrics Format = "openmetrics"
	// PrometheusText has timestamps in milliseconds.
	PrometheusText Format = "prometheus"
	// Dump is what `promtool tsdb dump` prints.
	Dump Format = "dump"
	// JSONLines is what VictoriaMetrics exports.
	JSONLines Format = "jsonl"
)

// Formats lists their names.
var Formats = []string{string(OpenMetrics), string(PrometheusText), string(Dump), string(JSONLines)}

const (
	peekBytes = 64 << 10
	// maxLine bounds a line of text, and one string or number of JSON.
	maxLine = 32 << 20
)

// File is the contents of a file, unpacked.
type File struct {
	*bufio.Reader
	// packed counts the bytes that have been read of the file as it is stored.
	packed *countingReader
}

type countingReader struct {
	io.Reader
	bytes int64
}

func (c *countingReader) Read(dst []byte) (int, error) {
	n, err := c.Reader.Read(dst)
	c.bytes += int64(n)
	return n, err
}

func (s *Source) openFile(info os.FileInfo, options *Options) error {
	file, err := os.Open(s.Name)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, file.Close)
	if !info.Mode().IsRegular() {
		s.ID = ""
		return s.openText(file, 0, options)
	}
	s.ID = fmt.Sprint(s.ID, " ", info.Size(), " ", info.ModTime().UnixNano())
	return s.openText(file, info.Size(), options)
}

func (s *Source) openText(in io.Reader, size int64, options *Options) error {
	s.File = &File{packed: &countingReader{Reader: in}}
	unpacked, err := s.unpack(bufio.NewReaderSize(s.File.packed, peekBytes))
	if err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	s.File.Reader = bufio.NewReaderSize(unpacked, peekBytes)
	s.Parts = []Part{{ID: "file", Repeatable: true, Size: size, Read: func(ctx context.Context, sink Sink) error {
		defer func() { s.Bytes = s.File.packed.bytes }()
		return readLines(ctx, s.Name, s.File, options, sink)
	}}}
	return nil
}

var (
	// A zstd file may start with a frame to skip, as those of pzstd do.
	zstdSkippable = regexp.MustCompile(`^[P-_]\*M\x18`)
	otherPackers  = map[string]string{"BZh9": "bzip2", "\xfd7zXZ": "xz", "\x04\x22\x4d\x18": "lz4"}
)

func (s *Source) unpack(in *bufio.Reader) (io.Reader, error) {
	start, _ := in.Peek(8) // a failure comes again when it is read
	switch {
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return gzip.NewReader(in)
	case bytes.HasPrefix(start, []byte("\x28\xb5\x2f\xfd")) || zstdSkippable.Match(start):
		decoder, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(1<<31))
		if err != nil {
			return nil, err
		}
		s.closers = append(s.closers, decoder.IOReadCloser().Close)
		return decoder, nil
	}
	for magic, packer := range otherPackers {
		if bytes.HasPrefix(start, []byte(magic)) {
			return nil, fmt.Errorf("it is compressed with %s, and only gzip and zstd are read: pipe it through `%[1]s -dc`, and give - as the source", packer)
		}
	}
	return in, nil
}

// start returns the first bytes, and the transformer that makes the file UTF-8.
func (f *File) start() ([]byte, transform.Transformer) {
	start, _ := f.Peek(peekBytes) // a failure comes again when it is read
	var withoutMark transform.Transformer = transform.Nop
	if len(start) > 1 && start[0] == 0 && start[1] != 0 {
		withoutMark = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	} else if len(start) > 1 && start[0] != 0 && start[1] == 0 {
		withoutMark = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	decoder := unicode.BOMOverride(withoutMark)
	text, _, _ := transform.Bytes(decoder, start)
	decoder.Reset()
	return text, decoder
}

var (
	metricsComment = regexp.MustCompile(`^#\s*(EOF$|TYPE\s+\S+\s+[a-z]+$|HELP\s)`)
	// metricsSample is a line with labels, or with a timestamp of this century.
	metricsSample = regexp.MustCompile(`^([\w:]*\s*\{.*["}]|[a-zA-Z_:][\w:]*\s+[-+\d.NI]\S*\s+\d{10,13}(\.\d+)?$)`)
)

// HasMetrics reports whether the file starts like one of the Formats, as against a table of numbers.
func (f *File) HasMetrics() bool {
	start, _ := f.start()
	lines := strings.FieldsFunc(string(start), func(r rune) bool { return r == '\n' || r == '\r' })
	sawData := false
	for _, line := range lines {
		line = strings.TrimSpace(line)
		if metricsComment.MatchString(line) || !sawData && metricsSample.MatchString(line) {
			return true
		}
		sawData = sawData || line != "" && line[0] != '#'
	}
	return false
}

// lineReader yields lines without the white space around them.
type lineReader struct {
	in     *bufio.Reader
	ending byte
	number int
	// unended says that the last line had no line end.
	unended bool
	long    []byte
}

func newLineReader(in io.Reader) *lineReader {
	return &lineReader{in: bufio.NewReaderSize(in, peekBytes), ending: '\n'}
}

// peek passes over blanks, and returns the start of what follows on the line.
func (r *lineReader) peek() []byte {
	const enough = 256
	for {
		start, _ := r.in.Peek(enough) // a failure comes again when it is read
		rest := bytes.TrimLeft(bytes.TrimPrefix(start, []byte(byteOrderMark)), " \t")
		if len(rest) == len(start) {
			return rest
		}
		_, _ = r.in.Discard(len(start) - len(rest))
	}
}

// Files that were joined can have a byte-order mark on any line.
const byteOrderMark = "\ufeff"

// next returns io.EOF after the last line. A line is valid until the next call.
func (r *lineReader) next() ([]byte, error) {
	r.number++
	line, err := r.in.ReadSlice(r.ending)
	if errors.Is(err, bufio.ErrBufferFull) {
		line, err = r.finishLong(line)
	}
	if errors.Is(err, io.EOF) && len(line) > 0 {
		r.unended, err = true, nil
	}
	return bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark))), err
}

func (r *lineReader) finishLong(start []byte) ([]byte, error) {
	r.long = append(r.long[:0], start...)
	for len(r.long) <= maxLine {
		more, err := r.in.ReadSlice(r.ending)
		r.long = append(r.long, more...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			return r.long, err
		}
	}
	return nil, fmt.Errorf("the line is longer than %d MiB", maxLine>>20)
}
