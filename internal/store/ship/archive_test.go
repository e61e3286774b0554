package ship

import (
	"errors"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// archive makes reads of some objects fail as Azure's or S3's do, until they are written again.
func (w *world) archive(said string, names ...string) {
	var mu sync.Mutex
	archived := setOf(names)
	w.SetHook(func(op simbucket.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind == "put" {
			delete(archived, op.Name)
		}
		if op.Kind == "get" && archived[op.Name] {
			return errors.New(said)
		}
		return nil
	})
}

var archiveErrors = []string{
	"RESPONSE 409: 409 This operation is not permitted on an archived blob.\nERROR CODE: BlobArchived",
	"The operation is not valid for the object's storage class",
}

func TestArchivedBlockIsNamedAndNoDamage(t *testing.T) {
	for _, said := range archiveErrors {
		w := newWorld(t)
		n := w.start(simfs.New())
		evicted := n.add()
		w.pass(localAge)
		local := n.ship().add()
		n.ship()
		w.archive(said, evicted, local)
		w.pass(auditEvery)
		require.Equal(t, []string{evicted}, n.ship().bucket.Archived(), "found before any query")
		require.ErrorIs(t, n.readAll(), bucket.ErrArchived)
		require.Empty(t, n.Catalog.Damage.All())

		w.pass(localAge)
		require.Equal(t, []string{local}, n.ship().onDisk(), "its only copy that can be read")
		w.SetHook(nil)
		w.pass(auditEvery)
		require.Empty(t, n.ship().bucket.Archived())
		require.NoError(t, n.readAll())
	}
}

func TestArchivedLeaseStopsNoUpload(t *testing.T) {
	for _, restart := range []bool{false, true} {
		w := newWorld(t)
		n := w.start(simfs.New())
		n.add()
		n.ship()
		w.Set(bucket.KnockName, []byte("long ago"))
		w.archive(archiveErrors[0], bucket.LeaseName, bucket.KnockName)
		if restart {
			n = n.restart()
		}
		n.add()
		require.Empty(t, n.ship().waiting())
		require.Empty(t, n.bucket.Archived())
	}
}
