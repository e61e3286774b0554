// Package wal is the write-ahead log: segment files of checksummed records.
//
//	segment: header | record... | seal
//	record:  length (4) | CRC of payload (4) | CRC of these and the offset (4) | payload
//
// The seal is an empty record, written when a segment is closed.
//
// Each record is synced before the next is written, so a crash can tear only
// the last. Bad bytes at the end are therefore a write that was never
// acknowledged, and bad bytes before a good record are damage. A record's
// header can be checked alone, which lets a reader find its way past damage.
package wal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// Format identifies segment files.
var Format = wire.Format{Magic: "DXWL", Version: 1}

const (
	recordHeaderSize = 12
	maxRecordSize    = 1<<31 - 1
)

func headerChecksum(header []byte, offset int64) uint32 {
	return wire.Checksum(^uint32(offset), header[:8])
}

func appendRecord(dst, payload []byte, offset int64) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(payload)))
	dst = binary.LittleEndian.AppendUint32(dst, wire.Checksum(0, payload))
	dst = binary.LittleEndian.AppendUint32(dst, headerChecksum(dst[len(dst)-8:], offset))
	return append(dst, payload...)
}

// Segment is a segment that is being written.
type Segment struct {
	path string
	file vfs.File
	size int64
	buf  []byte
}

// Create makes a segment whose name is durable.
func Create(fs vfs.FS, path string) (*Segment, error) {
	file, err := fs.Create(path)
	if err != nil {
		return nil, err
	}
	s := &Segment{path: path, file: file}
	err = s.write(Format.AppendHeader(nil))
	if err == nil {
		err = fs.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		_ = file.Close()
		_ = fs.Remove(path)
		return nil, err
	}
	return s, nil
}

// Size returns the bytes that are durable.
func (s *Segment) Size() int64 { return s.size }

// Append returns once a payload, which is not empty, is durable. After an
// error the segment must be closed: a kernel may drop the pages of a failed
// sync and report the next one as a success.
func (s *Segment) Append(payload []byte) error {
	if len(payload) > maxRecordSize {
		return fmt.Errorf("write %s: a record of %d bytes is too large", s.path, len(payload))
	}
	record := appendRecord(s.buf[:0], payload, s.size)
	if len(record) <= 4<<20 {
		s.buf = record
	}
	return s.write(record)
}

func (s *Segment) write(b []byte) error {
	if _, err := s.file.Write(b); err != nil {
		return err
	}
	if err := s.file.Sync(); err != nil {
		return err
	}
	s.size += int64(len(b))
	return nil
}

// Close cuts off whatever a failed write left, and seals the segment. If that
// fails, all records are still durable.
func (s *Segment) Close() error {
	err := s.file.Truncate(s.size)
	if err == nil {
		// A seal that became durable over uncut bytes would make them look like damage.
		err = s.file.Sync()
	}
	if err == nil {
		err = s.write(appendRecord(nil, nil, s.size))
	}
	closeErr := s.file.Close()
	return errors.Join(err, closeErr)
}

// Seal closes a segment that a crash left open, or removes it if it has no
// record. end is the Report's.
func Seal(fs vfs.FS, path string, end int64) error {
	if end <= wire.HeaderSize {
		return fs.Remove(path)
	}
	file, err := fs.OpenForAppend(path)
	if err != nil {
		return err
	}
	return (&Segment{path: path, file: file, size: end}).Close()
}
