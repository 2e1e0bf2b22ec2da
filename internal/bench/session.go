package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

const (
	// boardMonitors is the number on each of TI's boards.
	boardMonitors = 4
	readTries     = 4
	// Bridge is the device number of a chain's bridge.
	Bridge rack.Device = 0
)

// Target is a port, and what the user has said of what is behind it.
type Target struct {
	Loop *clock.Loop
	Kind rack.LinkKind
	Open port.Opener
	// Chip is nil, and BMUs 0, where they are to be found out. Monitors is the number on each BMU, if not TI's.
	Chip           *bq.Chip
	BMUs, Monitors int
	// Differing holds the BMUs that are known to have cell counts of their own.
	Differing []rack.BMUCells

	Wireless wireless.Settings
	Commands *wbms.CommandSet
	Chain    chain.Settings
	CAN      canbus.Settings
}

// Problem is something that is wrong, with what to check.
type Problem struct {
	Code   rack.Code   `json:"code"`
	BMU    rack.BMU    `json:"bmu,omitempty"`
	Device rack.Device `json:"device,omitempty"`
	Cell   rack.Cell   `json:"cell,omitempty"`
	Sensor rack.Sensor `json:"sensor,omitempty"`
	Detail string      `json:"detail"`
}

func problemAt(code rack.Code, p rack.Place, format string, args ...any) Problem {
	return Problem{code, p.BMU, p.Device, p.Cell, p.Sensor, fmt.Sprintf(format, args...)}
}

func (p Problem) String() string {
	if place := (rack.Place{Cell: p.Cell, Sensor: p.Sensor, Device: p.Device, BMU: p.BMU}).String(); place != "" {
		return fmt.Sprintf("%s: %s (%s)", place, p.Detail, p.Code)
	}
	return fmt.Sprintf("%s (%s)", p.Detail, p.Code)
}

// Session is an open link whose monitors have been found. It is for one task of the target's loop.
type Session struct {
	// Target has what was found in place of what was not said.
	Target
	// Devices are the monitors that answer, in order.
	Devices []rack.Device
	// Missing says what should answer and does not.
	Missing []Problem
	// Woken is set if anything had to be woken, which has reset its registers.
	Woken bool

	// span is the highest device's number, whether or not it answers. each is how many one BMU of the link has.
	span, each int
	// Either link or bus is set.
	link   link.Link
	bus    *canbus.Link
	passes map[rack.BMU]canbus.Pass

	tag      link.Tag
	replies  map[rack.Device][]byte
	sequence sequence
}

// Connect finds the monitors. It wakes only those that are silent, so the others keep their registers.
func Connect(t Target) (*Session, error) {
	s := &Session{Target: t}
	var err error
	switch t.Kind {
	case rack.Chain:
		err = s.connectChain()
	case rack.CAN:
		err = s.connectCAN()
	default:
		err = s.connectWireless()
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Session) answers(first, count int) {
	for i := range count {
		s.Devices = append(s.Devices, rack.Device(first+i))
	}
}

func (s *Session) missing(code rack.Code, p rack.Place, format string, args ...any) {
	s.Missing = append(s.Missing, problemAt(code, p, format, args...))
}

func (s *Session) connectChain() error {
	l, found, err := chain.Discover(s.Loop, s.Open, s.Chain, s.Chip, s.BMUs*cmp.Or(s.Monitors, boardMonitors), s.take)
	if err != nil {
		return err
	}
	s.link, s.Chip, s.Chain, s.Woken = l, found.Chip, found.Settings, found.Woken
	s.span, s.each = found.Devices, 1
	s.answers(1, found.North)
	last, resumes := rack.Place{Device: rack.Device(found.North)}, found.Devices-found.South+1
	if found.North < found.Devices {
		s.answers(resumes, found.South)
	}
	switch {
	case found.North == found.Devices:
	case found.South == 0:
		s.missing(rack.BMULost, last, "it is the last of %d that answers; check the cable above it, and the next board's cell connector", found.Devices)
	case resumes > found.North+1:
		s.missing(rack.BMULost, rack.Place{Device: last.Device + 1},
			"devices %d to %d answer from neither side; check the cables at both ends of them, and their cell connectors", found.North+1, resumes-1)
	case found.Settings.Wiring == chain.Ring && s.BMUs > 0:
		s.missing(rack.RingBroken, last, "the ring is cut above it; check that cable")
	case found.Settings.Wiring == chain.Ring:
		s.missing(rack.RingBroken, last, "the ring is cut above it; check that cable, and the next board's cell connector. "+
			"If a board is dead there, the %d monitors beyond are numbered too low: give --bmus", found.South)
	}
	return nil
}

func (s *Session) connectWireless() error {
	s.Wireless.Nodes = max(s.BMUs, len(s.Wireless.MACs))
	if s.Wireless.OpenJoin && s.BMUs == 0 {
		return errors.New("to start a network without addresses, say how many nodes are to join with --bmus")
	}
	l, found, err := wireless.Discover(s.Loop, s.Open, s.Wireless, s.Commands, s.Chip, s.take)
	if err != nil {
		return err
	}
	s.link, s.Chip, s.Wireless, s.Woken = l, found.Chip, found.Settings, found.Woken
	s.each = slices.Max(found.Monitors)
	s.span = s.each * len(found.Monitors)
	for i, n := range found.Monitors {
		s.answers(i*s.each+1, n)
		switch place := (rack.Place{BMU: rack.BMU(i + 1)}); {
		case n == wireless.NoRadio:
			s.missing(rack.BMULost, place, "its radio does not answer; check the board's supply and antenna, and that it has joined")
		case n == 0:
			s.missing(rack.BMULost, place, "its radio answers but its base monitor does not; check the cell connector")
		case n < s.each:
			place.Device = rack.Device(i*s.each + n)
			s.missing(rack.BMULost, place, "only %d of its %d monitors answer; check the daisy chain above this one, and the next one's cells", n, s.each)
		}
	}
	return nil
}

// connectCAN listens until no new board has come for a while. Boards without a number get theirs one after another.
func (s *Session) connectCAN() error {
	const nextBoardTimeout, longest = 8 * canbus.Period, 2 * time.Second
	if s.Chip != nil && s.Chip != canbus.Chip() {
		return fmt.Errorf("TI's CAN firmware is for the %s, not the %s", canbus.Chip().Name, s.Chip.Name)
	}
	s.Chip, s.each, s.passes = canbus.Chip(), canbus.Monitors, map[rack.BMU]canbus.Pass{}
	s.bus = canbus.New(s.Loop, s.Open, s.CAN, canbus.MaxBoards)
	began := s.Loop.Now()
	until, boards := began.Add(longest), 0
	err := s.bus.Open(func(p *canbus.Pass) {
		if _, known := s.passes[p.BMU]; !known {
			firstCameLate := len(s.passes) == 0 && s.Loop.Now().Sub(began) > 3*canbus.Period
			s.Woken = s.Woken || firstCameLate
			until, boards = s.Loop.Now().Add(nextBoardTimeout), max(boards, int(p.BMU))
		}
		s.passes[p.BMU] = *p
	})
	for err == nil && s.Loop.Now() < until {
		err = s.bus.Listen(s.Loop.Now().Add(canbus.Period / 4))
	}
	if err == nil && boards == 0 {
		err = errors.New(s.bus.Explain(1))
	}
	if err != nil {
		s.Close()
		return err
	}
	boards = min(max(boards, s.BMUs), canbus.MaxBoards)
	s.span = boards * s.each
	for b := rack.BMU(1); int(b) <= boards; b++ {
		if _, heard := s.passes[b]; heard {
			s.answers((int(b)-1)*s.each+1, s.each)
		} else {
			s.missing(rack.BMULost, rack.Place{BMU: b}, "%s", s.bus.Explain(b))
		}
	}
	return nil
}

// Close closes the port, and leaves the monitors as they are.
func (s *Session) Close() {
	if s.link != nil {
		s.link.Close()
	} else {
		s.bus.Close()
	}
}
