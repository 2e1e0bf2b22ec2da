package latches

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/store/state"
)

// Stores is the state of every rack in the settings.
type Stores struct {
	// Racks are in the order of the settings.
	Racks []*Store

	departures []secondCopy
	departed   *state.Folder
}

// Open reads the data folder and decides what each rack starts with. It writes nothing.
func Open(o Options) *Stores {
	a := newAssignment(o)
	s := &Stores{departed: copies(o.DataDir)}
	for _, r := range o.Racks {
		store := &Store{
			rack: r, initial: a.latchesFor(r).data,
			first: state.Open(o.DataDir, r.Name), second: copies(o.DataDir), learnt: state.Open(o.DataDir, r.Name),
		}
		if own := a.records[key(r.Name)]; own != nil {
			store.damaged = own.damaged
		}
		s.Racks = append(s.Racks, store)
	}
	s.departures = a.departures()
	return s
}

// Only leaves all but the named racks out, since the others run already.
func (s *Stores) Only(names []string) *Stores {
	s.Racks = slices.DeleteFunc(s.Racks, func(r *Store) bool { return !slices.Contains(names, r.Name()) })
	return s
}

// Start stores what each rack starts with, and looks after the files until Close. Call it before the
// racks run. If the disk has not answered when ctx ends, that shows in each rack's Unsaved until it has.
func (s *Stores) Start(ctx context.Context) {
	for _, r := range s.Racks {
		r.start()
	}
	allStored := true
	for _, r := range s.Racks {
		allStored = r.Flush(ctx) == nil && allStored
	}
	// A record stops counting only once the rack that took it over has it on the disk.
	if allStored {
		for _, c := range s.departures {
			s.departed.Save(key(c.Name)+copySuffix, c.encode)
		}
	}
}

// Close tries once more to write what is waiting, and stops.
func (s *Stores) Close(ctx context.Context) error {
	errs := []error{s.departed.Close(ctx)}
	for _, r := range s.Racks {
		errs = append(errs, cmp.Or(r.first.Close(ctx), r.second.Close(ctx), r.learnt.Close(ctx)))
	}
	return errors.Join(errs...)
}

// Store is one rack's controller.Store. Any goroutine may use it.
type Store struct {
	rack    Rack
	initial []byte
	// damaged is left in the protection file until the latches change: a newer rackbms may be able to read it.
	damaged []byte
	// first and second each take the latches, and learnt takes the other files.
	first, second, learnt *state.Folder
	// proven is set once the first file has been written or checked.
	proven atomic.Bool
}

// Name returns the rack's name.
func (s *Store) Name() string { return s.rack.Name }

func (s *Store) copyName() string { return key(s.rack.Name) + copySuffix }

func (s *Store) copyOf(latches []byte) secondCopy {
	return secondCopy{Name: s.rack.Name, Port: s.rack.Port, Latches: latches}
}

func (s *Store) start() {
	second, _ := s.copyOf(s.initial).encode() // the latches are JSON
	keep(s.second, s.copyName(), second)
	if s.damaged != nil {
		s.first.Keep(controller.LatchFile, s.initial)
	} else {
		keep(s.first, controller.LatchFile, s.initial)
	}
}

// keep does not write what is there already: on a full disk that would use up the room for the next trip.
func keep(folder *state.Folder, name string, data []byte) {
	if stored, _ := folder.Load(name); !bytes.Equal(bytes.TrimSpace(stored), bytes.TrimSpace(data)) {
		folder.Save(name, func() ([]byte, error) { return data, nil })
	}
	folder.Keep(name, data)
}

// Load implements controller.Store.
func (s *Store) Load(name string) ([]byte, error) {
	if name == controller.LatchFile {
		return s.initial, nil
	}
	return s.learnt.Load(name)
}

// Save implements controller.Store.
func (s *Store) Save(name string, encode func() ([]byte, error)) {
	if name != controller.LatchFile {
		s.learnt.Save(name, encode)
		return
	}
	s.first.Save(name, encode)
	s.second.Save(s.copyName(), func() ([]byte, error) {
		data, err := encode()
		if err != nil {
			return nil, err
		}
		return s.copyOf(data).encode()
	})
}

// Flush implements controller.Store. It waits for the latches only.
func (s *Store) Flush(ctx context.Context) error {
	return errors.Join(s.first.Flush(ctx), s.second.Flush(ctx))
}

// Unsaved says why a trip would not outlast a restart, or is nil. It never waits for the disk.
func (s *Store) Unsaved() error {
	if !s.proven.Load() {
		if s.first.Busy() {
			return errors.New("the disk has yet to take the rack's state; check the disk if this lasts")
		}
		s.proven.Store(true)
	}
	return s.first.Err()
}

// Err says why one of the other files cannot be saved, or is nil.
func (s *Store) Err() error { return cmp.Or(s.second.Err(), s.learnt.Err()) }
