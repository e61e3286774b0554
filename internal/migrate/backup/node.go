package backup

import (
	"context"
	"errors"
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
)

// Node pins a state with every sample that it has acknowledged so far.
type Node func(context.Context) (State, error)

// State is a *pin.Pin, of this process or another.
type State interface {
	Files() map[string]int64
	Checksum(ctx context.Context, name string) (string, error)
	Read(ctx context.Context, name string, offset int64) ([]byte, error)
	Release()
}

// Store is what a backup needs of one.
type Store interface {
	Pin(ctx context.Context, companions ...string) (*pin.Pin, error)
}

// Local returns the Node of a store in this process. The companions are those of its Pin.
func Local(db Store, companions ...string) Node {
	return func(ctx context.Context) (State, error) {
		pinned, err := db.Pin(ctx, companions...)
		if err != nil {
			return nil, err
		}
		return localState{pinned}, nil
	}
}

// localState says what to do about damage on the node.
type localState struct{ *pin.Pin }

func (s localState) Checksum(ctx context.Context, name string) (string, error) {
	sum, err := s.Pin.Checksum(ctx, name)
	return sum, explainDamage(err)
}

func (s localState) Read(ctx context.Context, name string, offset int64) ([]byte, error) {
	piece, err := s.Pin.Read(ctx, name, offset)
	return piece, explainDamage(err)
}

func explainDamage(err error) error {
	if catalog.IsDamage(err) {
		return fmt.Errorf("on the adapter, %w. No backup can be whole until that file is put back, or \"dexor-adapter verify --salvage\" has run: see docs/durability.md", err)
	}
	return err
}

var errPinLost = errors.New("the adapter no longer holds the state that was being copied, as it has restarted or has not heard from this command for a while")
