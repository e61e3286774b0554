package wal

import (
	"encoding/binary"
	"fmt"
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

// WriteCheckpoint makes a file of the pieces that fill passes to put. After an error the caller removes it.
func WriteCheckpoint(fs vfs.FS, path string, fill func(put func(piece []byte) error) error) error {
	file, err := fs.Create(path)
	if err != nil {
		return err
	}
	_, err = file.Write(checkpointFormat.AppendHeader(nil))
	if err == nil {
		err = fill(func(piece []byte) error { return writePiece(file, piece) })
	}
	if err != nil {
		_ = file.Close()
		return err
	}
	return file.Close()
}

func writePiece(file io.Writer, piece []byte) error {
	header := binary.LittleEndian.AppendUint64(nil, uint64(len(piece)))
	header = binary.LittleEndian.AppendUint32(header, pieceChecksum(header, piece))
	if _, err := file.Write(header); err != nil {
		return err
	}
	_, err := file.Write(piece)
	return err
}

// ReadCheckpoint lets use take the pieces of a file from next, which returns each in buf if it fits.
func ReadCheckpoint(fs vfs.FS, path string, use func(next func(buf []byte) ([]byte, error)) error) error {
	file, err := fs.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	in := io.NewSectionReader(file, 0, size)
	header := make([]byte, wire.HeaderSize)
	if _, err := io.ReadFull(in, header); err != nil {
		return err
	}
	if !slices.Equal(header, checkpointFormat.AppendHeader(nil)) {
		return fmt.Errorf("%s is not a checkpoint of this release", path)
	}
	return use(func(buf []byte) ([]byte, error) { return readPiece(in, buf) })
}

func readPiece(in *io.SectionReader, buf []byte) ([]byte, error) {
	header := make([]byte, pieceHeaderSize)
	if _, err := io.ReadFull(in, header); err != nil {
		return nil, err
	}
	length := binary.LittleEndian.Uint64(header)
	if length > uint64(in.Size()) {
		return nil, io.ErrUnexpectedEOF
	}
	piece := slices.Grow(buf[:0], int(length))[:length]
	if _, err := io.ReadFull(in, piece); err != nil {
		return nil, err
	}
	if pieceChecksum(header, piece) != binary.LittleEndian.Uint32(header[8:]) {
		return nil, wire.ErrMalformed
	}
	return piece, nil
}
