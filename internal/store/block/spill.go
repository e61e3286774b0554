package block

import (
	"io"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// spillBuffer is how many bytes of a section wait in memory, before a file takes them.
const spillBuffer = 1 << 20

// spill keeps a section until the records are done. That of a small block needs no file.
type spill struct {
	fs        vfs.FS
	path      string
	maxBuffer int

	file    vfs.File // nil until buffer first overflows
	spilled int64
	buffer  []byte
}

func (s *Workspace) newSpill(fs vfs.FS, path string) *spill {
	return &spill{fs: fs, path: path + vfs.TempSuffix, maxBuffer: spillBuffer / s.writers}
}

func (s *spill) size() int64 { return s.spilled + int64(len(s.buffer)) }

// append only buffers. The caller is to call writeIfFull now and then.
func (s *spill) append(b []byte) { s.buffer = append(s.buffer, b...) }

func (s *spill) writeIfFull() error {
	if len(s.buffer) < s.maxBuffer {
		return nil
	}
	if s.file == nil {
		file, err := s.fs.Create(s.path)
		if err != nil {
			return err
		}
		s.file = file
	}
	_, err := s.file.Write(s.buffer)
	s.spilled, s.buffer = s.size(), s.buffer[:0]
	return err
}

// read returns a copy of some bytes that were appended.
func (s *spill) read(offset int64, size int) ([]byte, error) {
	b := make([]byte, size)
	inFile := b[:min(max(s.spilled-offset, 0), int64(size))]
	if len(inFile) > 0 {
		if n, err := s.file.ReadAt(inFile, offset); n < len(inFile) {
			return nil, err
		}
	}
	copy(b[len(inFile):], s.buffer[max(offset-s.spilled, 0):])
	return b, nil
}

// copyTo writes the bytes from one offset up to another.
func (s *spill) copyTo(out *pageWriter, from, to int64) error {
	if inFile := min(to, s.spilled) - from; inFile > 0 {
		if _, err := io.CopyN(out, io.NewSectionReader(s.file, from, inFile), inFile); err != nil {
			return err
		}
	}
	out.Append(s.buffer[max(from-s.spilled, 0):max(to-s.spilled, 0)])
	return out.Err()
}

// close removes the file. What it fails to remove is removed at the next start.
func (s *spill) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = s.fs.Remove(s.path)
	}
}
