package wire

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// HeaderSize is the length of the header that all files start with:
//
//	magic (4 bytes) | version (4, little-endian) | CRC-32C of both (4)
const HeaderSize = 12

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the CRC-32C of b, continued from seed.
func Checksum(seed uint32, b []byte) uint32 { return crc32.Update(seed, castagnoli, b) }

// Format is a kind of file and the newest version of it that this program knows.
type Format struct {
	Magic   string
	Version uint32
}

// DamageError reports a file whose bytes are not the ones that were written.
type DamageError struct {
	File   string
	Reason string
}

func (e *DamageError) Error() string { return fmt.Sprintf("%s is damaged: %s", e.File, e.Reason) }

// NewerError reports an intact file from a later release.
type NewerError struct {
	File        string
	Found, Know uint32
}

func (e *NewerError) Error() string {
	return fmt.Sprintf("%s has format version %d, but this release reads only up to version %d: run a newer dexor-adapter",
		e.File, e.Found, e.Know)
}

// AppendHeader appends the header of f.
func (f Format) AppendHeader(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, f.Magic...), f.Version)
	return binary.LittleEndian.AppendUint32(dst, Checksum(0, dst[len(dst)-8:]))
}

// CheckHeader checks the header at the start of b, which is from file.
func (f Format) CheckHeader(file string, b []byte) error {
	if len(b) < HeaderSize || string(b[:4]) != f.Magic || binary.LittleEndian.Uint32(b[8:]) != Checksum(0, b[:8]) {
		return &DamageError{file, "bad header"}
	}
	if version := binary.LittleEndian.Uint32(b[4:]); version > f.Version {
		return &NewerError{file, version, f.Version}
	}
	return nil
}

// VersionOf returns the version in a header that has been checked.
func VersionOf(header []byte) uint32 { return binary.LittleEndian.Uint32(header[4:]) }

// Seal returns a whole small file: header, body and the body's checksum.
func (f Format) Seal(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(append(f.AppendHeader(nil), body...), Checksum(0, body))
}

// Unseal returns the body of what Seal made.
func (f Format) Unseal(file string, b []byte) ([]byte, error) {
	if err := f.CheckHeader(file, b); err != nil {
		return nil, err
	}
	end := len(b) - 4
	if end < HeaderSize || binary.LittleEndian.Uint32(b[end:]) != Checksum(0, b[HeaderSize:end]) {
		return nil, &DamageError{file, "checksum mismatch"}
	}
	return b[HeaderSize:end], nil
}
