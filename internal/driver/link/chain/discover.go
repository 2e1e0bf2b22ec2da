package chain

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Found is what is on a chain.
type Found struct {
	Chip *bq.Chip
	// Settings has the base and the wiring that were found.
	Settings Settings
	// Devices is the length of the chain: those that answer, or the expected number if that is more.
	// The lowest North and the highest South of them answer. In a whole ring both are all of them.
	Devices, North, South int
	// Woken is set if any monitor had to be woken.
	Woken bool
}

// Discover opens a chain of unknown length. It wakes only what is silent, so
// monitors that were awake keep their registers, but for their addresses and roles.
// The chip may be nil, and expected 0. On the returned link each monitor counts as a BMU.
func Discover(loop *clock.Loop, open port.Opener, s Settings, chip *bq.Chip, expected int, sink link.Sink) (*Link, Found, error) {
	p, err := open()
	if err != nil {
		return nil, Found{}, err
	}
	d := discovery{named: chip, Link: &Link{
		loop: loop, open: open, settings: s, sink: sink, base: bq.BQ79600(), hops: bq.MaxDevice, first: 1,
		shape: link.Shape{Faults: new(rack.Faults)}, wire: wire{port: p},
		layout: layout{counted: true, trained: [2]bool{true, true}},
	}}
	d.resetParser()
	if err := d.run(expected); err != nil {
		d.Close()
		return nil, Found{}, err
	}
	return d.Link, d.found, nil
}

type discovery struct {
	*Link
	named *bq.Chip
	found Found
}

func (d *discovery) run(expected int) error {
	if !d.findBase() {
		switch {
		case d.err != nil:
			return d.err
		case d.skipped > 4 && d.frames == 0:
			return d.silence()
		}
		return fmt.Errorf("nothing answers a wake ping of any chip's length; check the base's supply, that RX and TX are crossed, "+
			"that the port can do %d baud, and that this is a chain and not another link", Baud)
	}
	n := d.count(north)
	s := d.count(south)
	whole := d.closed(n, s)
	if !whole {
		n = d.extend(north, n)
		s = d.count(south)
		if whole = d.closed(n, s); !whole {
			s = d.extend(south, s)
		}
	}
	switch {
	case d.err != nil:
		return d.err
	case d.shape.Chip == nil:
		return errors.New("the bridge answers but no monitor does, on either of its ports; check the cable to the first board, and its cell connector")
	}
	d.settle(n, s, whole, expected)
	return d.err
}

// findBase tries no ping at first, and then each chip's.
func (d *discovery) findBase() bool {
	for _, c := range []*bq.Chip{nil, nil, bq.BQ79600(), bq.BQ78706(), bq.BQ79616()} {
		for i := 0; c != nil && i < 2; i++ {
			d.pulse(c.Pings.Wake)
			d.pause(link.WakeTime)
		}
		// Not every base knows a comm clear, and padding does as well.
		d.output = append(d.output, padding...)
		d.facing = north
		d.write(0, link.Control, 0)
		const bridgeSettings = 0x2001
		data, ok := d.readOne(0, bridgeSettings, 5)
		if !ok {
			d.assign()
			data, ok = d.readOne(0, bridgeSettings, 5)
		}
		if !ok {
			continue
		}
		if d.settings.Base = Bridge; [5]byte(data) == [5]byte{} {
			d.settings.Base, d.first, d.found.Woken = MonitorBase, 2, c != nil
			if d.identify(0); d.shape.Chip == nil {
				continue
			}
			if d.base = d.shape.Chip; c != nil && d.base.Pings.Forwarded {
				d.pause(bq.MaxDevice * link.WakeTime)
			}
		}
		return d.err == nil
	}
	return false
}

func (d *discovery) identify(hop int) {
	chip, err := link.Identify(d.named, func(a bq.Address, count int) ([]byte, bool) {
		if data, ok := d.readOne(hop, a, count); ok {
			return data, true
		}
		return d.readOne(hop, a, count)
	})
	if d.shape.Chip = chip; err != nil && d.err == nil {
		d.err = fmt.Errorf("the first monitor is not a %s: %w", d.named.Name, err)
	}
}

// count returns how many monitors answer in a direction. Noise can only make a chain seem short.
func (d *discovery) count(to direction) int {
	if d.shape.Chip == nil {
		d.point(to)
		d.turnStack()
		d.assign()
		if d.identify(1); d.shape.Chip == nil {
			return 0
		}
	}
	most, same := 0, 0
	for try := 0; try < 6 && same < 2; try++ {
		switch n := d.explore(to, most); {
		case n > most:
			most, same = n, 1
		case n == most:
			same++
		}
	}
	return most
}

// regain addresses a direction whose monitors have been counted.
func (d *discovery) regain(to direction, count int) {
	for range 4 {
		if d.explore(to, count) >= count {
			return
		}
	}
}

// silent asks twice, in case noise takes one answer.
func (d *discovery) silent(hop int) bool {
	if d.answers(hop) {
		return false
	}
	return !d.answers(hop)
}

// extend has the last monitor that answers send a wake tone, which resets nothing before it.
func (d *discovery) extend(to direction, last int) int {
	if last > 0 {
		d.regain(to, last)
	} else {
		d.point(to)
		d.assign()
	}
	d.write(last, link.Control, to.bit()|link.SendWake)
	d.pause(2 * link.WakeTime)
	d.turnStack()
	if d.assign(); d.silent(last + 1) {
		return last
	}
	d.found.Woken = true
	d.pause(time.Duration(bq.MaxDevice-last) * link.WakeTime)
	d.trained = [2]bool{}
	return d.count(to)
}

// closed tells a whole ring from one that is cut in the middle, just after the
// south has been counted: in a whole one, the first monitor to the north has been turned away.
func (d *discovery) closed(n, s int) bool {
	if n == 0 || n != s {
		return false
	}
	d.point(north)
	return d.silent(1)
}

// settle gives the link the shape that was found.
func (d *discovery) settle(n, s int, whole bool, expected int) {
	base := int(d.first) - 1
	d.hops, d.settings.Wiring = n, Ring
	switch {
	case whole:
	case s == 0:
		d.settings.Wiring = North
	case n == 0:
		d.settings.Wiring, d.hops = South, max(s, expected-base)
	default:
		d.hops = max(n+s, expected-base)
	}
	devices := base + d.hops
	d.shape.Topology = rack.Topology{BMUs: devices, DeviceCells: []int{d.shape.Chip.Cells}}
	d.nodes, d.reach = make([]rack.NodeReport, devices), [2]int{n, s}
	if s > 0 && !whole {
		d.regain(south, s)
	}
	if n > 0 || s == 0 {
		d.regain(north, n)
	}
	d.found.Chip, d.found.Settings = d.shape.Chip, d.settings
	d.found.Devices, d.found.North, d.found.South = max(devices, expected), base+n, s
	if whole {
		d.found.Devices, d.found.South = devices, devices
	}
}

// Bridge runs an op on the bridge itself, and returns what it read.
func (l *Link) Bridge(op link.Op) (data []byte, err error) {
	f := bq.Frame{Kind: bq.SingleRead, Register: op.Register, Count: op.Count, Data: op.Data}
	switch {
	case !l.bridged():
		return nil, errors.New("there is no bridge, since device 1 is the base")
	case op.Count == 0:
		f.Kind = bq.SingleWrite
		l.queue(f)
		l.pause(time.Millisecond)
	case l.inStep():
		l.ask(f, 1, func(r *bq.Frame) { data = append(data, r.Data...) })
	}
	return data, l.err
}
