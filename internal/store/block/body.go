package block

import (
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// Body is a block that lacks only its footer, whose note may not be known before
// the block is committed. It holds no file open, as a flush can have thousands.
type Body struct {
	// Meta lacks the Size.
	Meta

	fs     vfs.FS
	path   string
	footer footer
	// offset and crc are where its pageWriter left off.
	offset int64
	crc    uint32
}

// Seal adds the footer with some bytes of the caller's, and makes the block
// durable under its path. If it fails, the block is gone.
func (b *Body) Seal(note []byte) (Meta, error) {
	if err := b.seal(note); err != nil {
		b.Discard()
		return Meta{}, fmt.Errorf("write %s: %w", b.path, err)
	}
	return b.Meta, nil
}

func (b *Body) seal(note []byte) error {
	file, err := b.fs.OpenForAppend(b.path + vfs.TempSuffix)
	if err != nil {
		return err
	}
	out := newPageWriter(file)
	out.offset, out.crc, b.footer.note = b.offset, b.crc, note
	out.Append(b.footer.appendTo(nil))
	b.Size, err = out.Finish()
	if err != nil {
		_ = file.Close()
		return err
	}
	return vfs.Publish(b.fs, file, b.path)
}

// Discard removes the block, sealed or not. What it fails to remove is removed at the next start.
func (b *Body) Discard() {
	_ = b.fs.Remove(b.path + vfs.TempSuffix)
	_ = b.fs.Remove(b.path)
}
