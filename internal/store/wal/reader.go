package wal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Report is what reading a segment found.
type Report struct {
	// End is where the last good record ends. Torn counts the bytes after it.
	End, Torn int64
	Sealed    bool
	// Damage describes the first bad bytes before End, or is nil.
	Damage *wire.DamageError
}

// Visitor receives a segment in order.
type Visitor interface {
	// Record must not keep payload. An error marks the record as damaged.
	Record(payload []byte) error
	// Gap stands for records that were lost to damage.
	Gap()
}

// Read passes every good record to v, but for those in the first skip bytes. Its
// errors are those of the disk, and *wire.NewerError.
func Read(fs vfs.FS, path string, skip int64, v Visitor) (report Report, err error) {
	file, err := fs.Open(path)
	if err != nil {
		return report, err
	}
	defer file.Close()
	s := scanner{file: file}
	s.size, err = file.Size()
	if err != nil {
		return report, err
	}
	s.seek(0)
	header, err := s.in.Peek(int(min(s.size, wire.HeaderSize)))
	if err != nil {
		return report, err
	}
	err = Format.CheckHeader(path, header)
	if _, newer := errors.AsType[*wire.NewerError](err); newer {
		return report, err
	}
	if err == nil {
		report.End = wire.HeaderSize
	}
	report.End = max(report.End, skip)
	damaged := func(from, to int64) {
		v.Gap()
		if report.Damage == nil {
			report.Damage = &wire.DamageError{File: path, Reason: fmt.Sprintf("bytes %d to %d are unreadable", from, to)}
		}
	}
	s.seek(max(skip, wire.HeaderSize))
	for {
		start, found, err := s.next()
		if !found {
			if err == nil && report.End == 0 && s.size > wire.HeaderSize {
				damaged(0, s.size) // the header was synced before anything followed it
				report.End = s.size
			}
			report.Torn = s.size - report.End
			return report, err
		}
		if start > report.End {
			damaged(report.End, start)
		}
		report.End, report.Sealed = s.offset, len(s.payload) == 0
		if report.Sealed {
			continue
		}
		if err := v.Record(s.payload); err != nil {
			damaged(start, s.offset)
		}
	}
}

type scanner struct {
	file         io.ReaderAt
	in           *bufio.Reader
	offset, size int64
	payload      []byte
}

func (s *scanner) seek(offset int64) {
	rest := io.NewSectionReader(s.file, offset, max(s.size-offset, 0))
	s.offset, s.in = offset, bufio.NewReaderSize(rest, int(min(s.size, 1<<18)))
}

// next reads the next good record into payload and returns where it starts.
func (s *scanner) next() (start int64, found bool, _ error) {
	for s.offset+recordHeaderSize <= s.size {
		header, err := s.in.Peek(recordHeaderSize)
		if err != nil {
			return 0, false, err
		}
		length, checksum := int64(binary.LittleEndian.Uint32(header)), binary.LittleEndian.Uint32(header[4:])
		if length > s.size-s.offset-recordHeaderSize || binary.LittleEndian.Uint32(header[8:]) != headerChecksum(header, s.offset) {
			_, _ = s.in.Discard(1) // it is buffered
			s.offset++
			continue
		}
		_, _ = s.in.Discard(recordHeaderSize)
		s.payload = slices.Grow(s.payload[:0], int(length))[:length]
		if _, err := io.ReadFull(s.in, s.payload); err != nil {
			return 0, false, err
		}
		if wire.Checksum(0, s.payload) != checksum {
			s.seek(s.offset + 1)
			continue
		}
		start, s.offset = s.offset, s.offset+recordHeaderSize+length
		return start, true, nil
	}
	return 0, false, nil
}
