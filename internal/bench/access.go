package bench

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

func (s *Session) take(r *link.Reply) {
	if r.Tag == s.tag && r.Device == s.sequence.device {
		s.sequence.replies = append(s.sequence.replies, slices.Clone(r.Data))
	}
	if r.Tag == s.tag && s.replies != nil {
		s.replies[r.Device] = slices.Clone(r.Data)
	}
}

func (s *Session) exchange(d rack.Device, op link.Op) error {
	bmu, monitor := s.locate(d)
	return s.link.Exchange(bmu, s.tag, []link.Op{op.On(monitor)})
}

// locate returns a device's BMU on the link, and its place on that from 1.
func (s *Session) locate(d rack.Device) (rack.BMU, int) {
	return rack.BMU((int(d)-1)/s.each + 1), (int(d)-1)%s.each + 1
}

// Check returns an error unless all those devices answer.
func (s *Session) Check(devices []rack.Device) error {
	for _, d := range devices {
		_, wired := s.link.(*chain.Link)
		switch {
		case d == Bridge && !wired:
			return errors.New("only a chain has a bridge")
		case d != Bridge && !slices.Contains(s.Devices, d):
			return fmt.Errorf("device %d does not answer; %s found, up to device %d", d,
				suggest.Count(len(s.Devices), "monitor"), slices.Max(s.Devices))
		}
	}
	return nil
}

// Read returns the bytes of each of those devices that answers. They must have passed Check.
func (s *Session) Read(devices []rack.Device, a bq.Address, count int) (map[rack.Device][]byte, error) {
	if s.link == nil {
		return s.readPasses(devices, a, count)
	}
	s.tag++
	s.replies = map[rack.Device][]byte{}
	op := link.Read(a, count)
	if len(devices) > 1 && len(devices) == len(s.Devices) {
		if err := s.link.Exchange(link.Every, s.tag, []link.Op{op}); err != nil {
			return nil, err
		}
	}
	for _, d := range devices {
		for try := 0; try < readTries && s.replies[d] == nil; try++ {
			var err error
			if d == Bridge {
				s.replies[d], err = s.link.(*chain.Link).Bridge(op)
			} else {
				err = s.exchange(d, op)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	replies := s.replies
	s.replies = nil
	return replies, nil
}

var errCAN = errors.New("TI's CAN firmware takes no command but a board's number")

// readPasses serves the results that the boards send by themselves.
func (s *Session) readPasses(devices []rack.Device, a bq.Address, count int) (map[rack.Device][]byte, error) {
	replies := map[rack.Device][]byte{}
	for _, d := range devices {
		bmu, monitor := s.locate(d)
		pass := s.passes[bmu]
		var data []byte
		for i := range bq.Address(count) {
			r, known := s.Chip.At(a + i)
			result := pass.Cell
			switch {
			case known && r == s.Chip.GPIO(r.Input):
				result = pass.Pin
			case !known || r != s.Chip.Cell(r.Input) || r.Input > canbus.Cells:
				return nil, fmt.Errorf("%w, and sends only VCELL1 to VCELL13 and GPIO1 to GPIO11; use a chain for the other registers", errCAN)
			}
			if word, arrived := result(monitor, r.Input); arrived {
				data = append(data, word[a+i-r.Address])
			}
		}
		if len(data) == count {
			replies[d] = data
		}
	}
	return replies, nil
}

// send writes the same bytes to those devices. Nothing answers a write.
func (s *Session) send(devices []rack.Device, op link.Op) error {
	if len(devices) > 1 && len(devices) == len(s.Devices) {
		return s.link.Exchange(link.Every, s.tag, []link.Op{op})
	}
	// The farthest goes first, since a write can put a monitor out of action.
	for _, d := range slices.Backward(devices) {
		var err error
		if d == Bridge {
			_, err = s.link.(*chain.Link).Bridge(op)
		} else {
			err = s.exchange(d, op)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Write makes a change on those devices, each of which keeps its own other
// fields. It returns what was written to each; one that did not say what it held is left alone.
func (s *Session) Write(devices []rack.Device, c Change) (map[rack.Device][]byte, error) {
	if s.link == nil {
		return nil, fmt.Errorf("%w, so no register can be written; use a chain", errCAN)
	}
	var old map[rack.Device][]byte
	if c.Keep != 0 {
		var err error
		if old, err = s.Read(devices, c.Address, 1); err != nil {
			return nil, err
		}
	}
	written := map[rack.Device][]byte{}
	var alike [256][]rack.Device
	for _, d := range devices {
		switch {
		case c.Keep == 0:
			written[d] = c.Data
		case old[d] == nil:
			continue
		default:
			// A bit that starts the programming is never carried over.
			written[d] = c.Over(old[d][0] &^ s.irreversible(c.Address))
		}
		alike[written[d][0]] = append(alike[written[d][0]], d)
	}
	for _, group := range alike {
		if len(group) > 0 {
			if err := s.send(group, link.Write(c.Address, written[group[0]]...)); err != nil {
				return nil, err
			}
		}
	}
	return written, nil
}

func (s *Session) irreversible(a bq.Address) byte {
	if r, ok := s.Chip.At(a); ok {
		return r.Irreversible
	}
	return 0
}

// Outcome is what became of a write on one device.
type Outcome struct {
	Device  rack.Device
	Address bq.Address
	// Written is nil if the device was left alone, and Reads if it was not read back.
	Written, Reads []byte
	// Problem is empty unless the write is not known to have been taken.
	Problem string
}

// Apply makes changes in order, and then reads them back. Nothing is written twice.
func (s *Session) Apply(devices []rack.Device, changes []Change) (outcomes []Outcome, err error) {
	written := make([]map[rack.Device][]byte, len(changes))
	for i, c := range changes {
		if written[i], err = s.Write(devices, c); err != nil {
			return nil, err
		}
	}
	// The last write has to leave before the port is closed, even if no read follows it.
	s.Loop.Sleep(100 * time.Millisecond)
	for i, c := range changes {
		overwritten := slices.ContainsFunc(changes[i+1:], func(later Change) bool { return later.overlaps(c) })
		// An order in CONTROL1 can reset a monitor, or silence it.
		checked := !overwritten && !c.overlaps(Change{Address: link.Control, Data: []byte{0}})
		var held map[rack.Device][]byte
		if checked {
			if held, err = s.Read(devices, c.Address, len(c.Data)); err != nil {
				return nil, err
			}
		}
		for _, d := range devices {
			o := Outcome{Device: d, Address: c.Address, Written: written[i][d], Reads: held[d]}
			switch {
			case o.Written == nil || checked && o.Reads == nil:
				o.Problem = "no answer"
			case checked && !s.took(o):
				o.Problem = fmt.Sprintf("it reads % X: the register is read-only or absent, or the write was lost", o.Reads)
			}
			outcomes = append(outcomes, o)
		}
	}
	return outcomes, nil
}

func (c Change) overlaps(other Change) bool {
	return int(c.Address) < int(other.Address)+len(other.Data) && int(other.Address) < int(c.Address)+len(c.Data)
}

// took compares all but the bits that clear themselves.
func (s *Session) took(o Outcome) bool {
	for i, b := range o.Written {
		differs := b ^ o.Reads[i]
		if r, ok := (decode.Map{Chip: s.Chip}).At(o.Address + bq.Address(i)); ok {
			differs &^= r.Irreversible
			for _, f := range r.Fields {
				if f.SelfClearing {
					differs &^= f.Mask()
				}
			}
		}
		if differs != 0 {
			return false
		}
	}
	return true
}

// Convert turns every cell input of those devices on, and starts their converters. Boards on CAN run theirs already.
func (s *Session) Convert(devices []rack.Device) error {
	if s.link == nil {
		return nil
	}
	count, control := s.Chip.CellCount, s.Chip.Converter
	// Apply waits after its writes, which gives the front end its 4 ms between the cell count and GO.
	for _, words := range [][]string{
		{fmt.Sprintf("%s.NUM_CELL=%d", count, s.Chip.Cells-fewestChannels)}, {control + ".MODE=2", control + ".GO=1"},
	} {
		changes, err := ParseChanges(s.Chip, words)
		if err == nil {
			_, err = s.Apply(devices, changes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Sleep puts the monitors into their low-power state, and makes sure that they have fallen silent.
func (s *Session) Sleep() error {
	if s.link == nil {
		return fmt.Errorf("%w, so the boards cannot be put to sleep; switch off the first one's supply", errCAN)
	}
	if err := s.link.Sleep(); err != nil {
		return err
	}
	s.tag++
	s.replies = map[rack.Device][]byte{}
	if err := s.link.Exchange(link.Every, s.tag, []link.Op{link.Read(link.PartID, 1)}); err != nil {
		return err
	}
	if n := len(s.replies); n > 0 {
		return fmt.Errorf("%s did not obey and still answer; try again", suggest.Count(n, "monitor"))
	}
	return nil
}
