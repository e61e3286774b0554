package backup

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
)

// meter adds up the progress of files that move side by side.
type meter struct {
	report func(done, total int64)
	total  int64

	mu   sync.Mutex // guards done, and the calls of report
	done int64
}

// fileProgress is told how far into a file the work is. A step back, as of a second try, is not shown.
type fileProgress func(offset int64)

func (m *meter) ofFile() fileProgress {
	var furthest int64
	return func(offset int64) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if offset > furthest && m.report != nil {
			m.done, furthest = m.done+offset-furthest, offset
			m.report(m.done, m.total)
		}
	}
}

// eachFile works on some files at a time, until one fails.
func (p *Place) eachFile(ctx context.Context, files []File, work func(context.Context, *File, fileProgress) error) error {
	m := &meter{report: p.reach.Progress, total: (&Backup{Files: files}).Bytes()}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(p.reach.Parallel)
	for i := range files {
		group.Go(func() error {
			if err := groupCtx.Err(); err != nil {
				return err
			}
			progress := m.ofFile()
			if err := work(groupCtx, &files[i], progress); err != nil {
				return err
			}
			progress(files[i].Size)
			return nil
		})
	}
	return group.Wait()
}

func hexOf(h hash.Hash) string { return hex.EncodeToString(h.Sum(nil)) }

func (p *Place) damaged(f *File, reason string) error {
	return &wire.DamageError{File: fmt.Sprintf("%s%s in %s", fileFolder, f.object(), p.Name), Reason: reason}
}

func (p *Place) checkSize(ctx context.Context, f *File) error {
	return p.try(ctx, func() error {
		size, err := p.objects.Size(ctx, fileFolder+f.object())
		if err == nil && size != f.Size {
			return p.damaged(f, fmt.Sprintf("it has %d bytes instead of %d", size, f.Size))
		}
		return err
	})
}

// download writes a file's copy from an offset on, a piece at a time. It checks only the size.
func (p *Place) download(ctx context.Context, f *File, from int64, to io.Writer, progress fileProgress) error {
	if err := p.checkSize(ctx, f); err != nil {
		return err
	}
	object, buf := p.objects.Object(fileFolder+f.object(), f.Size), make([]byte, min(pin.PieceBytes, f.Size-from))
	for offset := from; offset < f.Size; {
		if err := ctx.Err(); err != nil {
			return err
		}
		piece := buf[:min(int64(len(buf)), f.Size-offset)]
		if err := p.try(ctx, func() error { return object.ReadUncached(ctx, piece, offset) }); err != nil {
			return err
		}
		if _, err := to.Write(piece); err != nil {
			return err
		}
		offset += int64(len(piece))
		progress(offset)
	}
	return nil
}

// readChecked writes all of a file's copy, and fails unless that has its checksum.
func (p *Place) readChecked(ctx context.Context, f *File, to io.Writer, progress fileProgress) error {
	sum := sha256.New()
	if err := p.download(ctx, f, 0, io.MultiWriter(sum, to), progress); err != nil {
		return err
	}
	if hexOf(sum) != f.SHA256 {
		return p.damaged(f, "checksum mismatch")
	}
	return nil
}

func noProgress(int64) {}

// uploadTries bounds the uploads of a file that then reads back wrong.
const uploadTries = 3

// upload copies a file from the node, and reads it back.
func (p *Place) upload(ctx context.Context, from State, f *File, progress fileProgress) (err error) {
	for range uploadTries {
		err = p.try(ctx, func() error {
			stream := &nodeStream{ctx: ctx, from: from, file: *f, sum: sha256.New(), progress: func(offset int64) { progress(offset / 2) }}
			err := p.objects.UploadStream(ctx, fileFolder+f.object(), stream, f.Size)
			if failure := stream.failure.Load(); failure != nil {
				return httpapi.Permanent(*failure) // the State has had its own tries
			}
			return err
		})
		if err != nil {
			return err
		}
		err = p.readChecked(ctx, f, io.Discard, func(offset int64) { progress((f.Size + offset) / 2) })
		if !isMissingOrDamaged(err) {
			return err
		}
	}
	return fmt.Errorf("%s does not give back what was written to it: %w", p.Name, err)
}

var errNotAsAnnounced = errors.New("what came from the adapter does not have the checksum that it gave. " +
	"If that happens again, look at the network, or stop the adapter and delete the file \"" + pin.ChecksumsFile + "\" in its data directory")

// nodeStream reads a file of a State. It holds back the last piece of one that
// has the wrong checksum, so that no upload of it is completed.
type nodeStream struct {
	ctx      context.Context
	from     State
	file     File
	sum      hash.Hash
	progress fileProgress
	// failure is kept, as a bucket's client may hide it in an error of its own.
	failure atomic.Pointer[error]

	offset int64
	unread []byte
}

func (s *nodeStream) Read(dst []byte) (int, error) {
	if len(s.unread) == 0 {
		if s.offset == s.file.Size {
			return 0, io.EOF
		}
		if err := s.fetch(); err != nil {
			s.failure.Store(&err)
			return 0, errors.New(err.Error()) // a cut connection must not pass for the end of the file
		}
	}
	n := copy(dst, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *nodeStream) fetch() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	piece, err := s.from.Read(s.ctx, s.file.Name, s.offset)
	if err != nil {
		return err
	}
	s.sum.Write(piece)
	end := s.offset + int64(len(piece))
	if end == s.file.Size && hexOf(s.sum) != s.file.SHA256 {
		return fmt.Errorf("%s: %w", s.file.Name, errNotAsAnnounced)
	}
	s.offset, s.unread = end, piece
	s.progress(end)
	return nil
}
