package ship

import (
	"context"
	"slices"
	"strings"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// audit brings what the store believes of the bucket in line with what is there.
func (s *Shipper) audit(ctx context.Context, p *prefix) error {
	if err := s.edit(p.settle); err != nil {
		return err
	}
	m, err := s.manifest()
	if err != nil {
		return err
	}
	s.reportMissing(p, m)
	s.reportUnknown(p, m)
	s.probeArchive(ctx, m)
	return nil
}

// settle records in a manifest, which the prefix has admitted, what the bucket
// has of it. It is also what finishes a round that a crash has cut short.
func (p *prefix) settle(m *manifest.Manifest, l *ledger) {
	if p.manifest != nil && p.manifest.Published != m.Published {
		l.rebuilt = false // the manifest that was to be replaced has been
	}
	if p.manifest != nil && !l.rebuilt {
		theirs := ledgerOf(p.manifest)
		m.Published, m.Publishing = p.manifest.Published, 0
		l.addMark(m.Published)
		l.writers, l.sequence = theirs.writers, p.manifest.Sequence
		l.takeObjects(theirs)
	}
	published := namedBy(p.manifest)
	for name := range l.objects {
		exists := p.listed[name] || p.listed[name+bucket.SwapSuffix]
		if !exists || published[name] && !l.rebuilt {
			delete(l.objects, name)
		}
	}
	for i := range m.Blocks {
		b := &m.Blocks[i]
		name := b.Name()
		b.Uploaded = b.Evicted || published[name] && p.listed[name]
	}
}

// reportMissing counts an evicted block that is not in the bucket as damage, until it is put back.
func (s *Shipper) reportMissing(p *prefix, m *manifest.Manifest) {
	known := map[wire.DamageError]bool{}
	for _, damage := range s.Catalog.Damage.All() {
		known[*damage] = true
	}
	for _, b := range m.Blocks {
		name := b.Name()
		missing := bucket.Missing(name)
		switch {
		case b.Evicted && !p.listed[name]:
			s.Catalog.Damage.Report(name, missing)
		case b.Evicted && known[*missing]:
			s.Catalog.Damage.Forget(name)
			_ = level.Info(s.Catalog.Dir.Logger).Log("msg", "A missing object is back in the bucket", "object", name)
		}
	}
}

// probeArchive finds out before a query does that a lifecycle rule archives
// objects, by the oldest, and notices when those that were found are restored.
func (s *Shipper) probeArchive(ctx context.Context, m *manifest.Manifest) {
	now := s.Catalog.Now()
	if !now.Before(s.lastProbe) && now.Sub(s.lastProbe) < auditEvery {
		return
	}
	s.lastProbe = now
	names := s.bucket.Archived()
	if at := slices.IndexFunc(m.Blocks, func(b manifest.Block) bool { return b.Uploaded }); at >= 0 && len(names) == 0 {
		oldest := m.Blocks[at]
		for _, b := range m.Blocks {
			if b.Uploaded && b.ID.Number < oldest.ID.Number {
				oldest = b
			}
		}
		names = []string{oldest.Name()}
	}
	for _, name := range names {
		_ = s.bucket.Probe(ctx, name) // the bucket notes the result
	}
}

// namesInLog bounds a log line.
const namesInLog = 10

func (s *Shipper) reportUnknown(p *prefix, m *manifest.Manifest) {
	fixed := setOf([]string{manifest.FileName, replacedName, bucket.LeaseName, bucket.KnockName})
	named, published, l := namedBy(m), namedBy(p.manifest), ledgerOf(m)
	var unknown []string
	for _, object := range p.names {
		name := strings.TrimSuffix(object, bucket.SwapSuffix)
		_, inLedger := l.objects[name]
		if !fixed[name] && !named[name] && !published[name] && !inLedger {
			unknown = append(unknown, object)
		}
	}
	s.gauges.unknown.Set(float64(len(unknown)))
	if len(unknown) > 0 && !slices.Equal(unknown, s.unknown) {
		_ = level.Warn(s.Catalog.Dir.Logger).Log(
			"msg", "bucket.prefix has objects that this store cannot account for; they are left alone. See docs/object-storage.md",
			"objects", len(unknown), "first", strings.Join(unknown[:min(len(unknown), namesInLog)], " "))
	}
	s.unknown = unknown
}
