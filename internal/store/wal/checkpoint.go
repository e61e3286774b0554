package wal

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// A checkpoint is what replaying a log would give, in a form that loads faster:
//
//	checkpoint: header | piece...
//	piece:      length (8) | CRC of the length and the bytes (4) | bytes
//
// It is never synced, and only its own version is read: the log can always stand in.
var checkpointFormat = wire.Format{Magic: "DXCP", Version: 3}

const pieceHeaderSize = 12

func pieceChecksum(header, piece []byte) uint32 {
	return wire.Checksum(wire.Checksum(0, header[:8]), piece)
}

// CheckpointWriter takes the pieces of a checkpoint.
type CheckpointWriter struct {
	file vfs.File
	size int64
	// check may end the writing before a piece.
	check func() error
}

// WriteCheckpoint replaces the file at path with the pieces that fill puts, and
// returns it open. The file before it stays readable, and stays in place after an error.
func WriteCheckpoint(fs vfs.FS, path string, check func() error, fill func(*CheckpointWriter) error) (vfs.File, error) {
	file, err := fs.Create(path + vfs.TempSuffix)
	if err != nil {
		return nil, err
	}
	_, err = file.Write(checkpointFormat.AppendHeader(nil))
	if err == nil {
		err = fill(&CheckpointWriter{file, wire.HeaderSize, check})
	}
	if err == nil {
		err = fs.Rename(path+vfs.TempSuffix, path)
	}
	if err != nil {
		_ = file.Close()
		_ = fs.Remove(path + vfs.TempSuffix)
		return nil, err
	}
	return file, nil
}

// NextOffset returns where the bytes of the next piece will be.
func (w *CheckpointWriter) NextOffset() int64 { return w.size + pieceHeaderSize }

// Put writes a piece.
func (w *CheckpointWriter) Put(piece []byte) error {
	if err := w.check(); err != nil {
		return err
	}
	header := binary.LittleEndian.AppendUint64(nil, uint64(len(piece)))
	header = binary.LittleEndian.AppendUint32(header, pieceChecksum(header, piece))
	if _, err := w.file.Write(header); err != nil {
		return err
	}
	w.size = w.NextOffset() + int64(len(piece))
	_, err := w.file.Write(piece)
	return err
}

// CheckpointReader gives the pieces of a checkpoint.
type CheckpointReader struct {
	in   *io.SectionReader
	read int64
}

// ReadCheckpoint starts at the first piece of a file.
func ReadCheckpoint(file vfs.File) (*CheckpointReader, error) {
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	in := io.NewSectionReader(file, 0, size)
	header := make([]byte, wire.HeaderSize)
	if _, err := io.ReadFull(in, header); err != nil {
		return nil, err
	}
	if !slices.Equal(header, checkpointFormat.AppendHeader(nil)) {
		return nil, errors.New("it is not a checkpoint of this release")
	}
	return &CheckpointReader{in, wire.HeaderSize}, nil
}

// NextOffset returns where the bytes of the next piece are.
func (r *CheckpointReader) NextOffset() int64 { return r.read + pieceHeaderSize }

// Next returns the next piece, in buf if it fits.
func (r *CheckpointReader) Next(buf []byte) ([]byte, error) {
	header := make([]byte, pieceHeaderSize)
	if _, err := io.ReadFull(r.in, header); err != nil {
		return nil, err
	}
	length := binary.LittleEndian.Uint64(header)
	if length > uint64(r.in.Size()) {
		return nil, io.ErrUnexpectedEOF
	}
	piece := slices.Grow(buf[:0], int(length))[:length]
	if _, err := io.ReadFull(r.in, piece); err != nil {
		return nil, err
	}
	if pieceChecksum(header, piece) != binary.LittleEndian.Uint32(header[8:]) {
		return nil, wire.ErrMalformed
	}
	r.read = r.NextOffset() + int64(length)
	return piece, nil
}
