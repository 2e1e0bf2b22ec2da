package wireless

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	// mostMonitors is the most that the settings allow on one BMU.
	mostMonitors = 16
	// NoRadio stands in Found.Monitors for a node that is not heard.
	NoRadio = -1
)

// Found is what is on a network.
type Found struct {
	Chip *bq.Chip
	// Settings has the number of nodes and the numbering of replies that were found.
	Settings Settings
	// Monitors[b-1] is how many answer on BMU b, or NoRadio.
	Monitors []int
	// Woken is set if the network had to be started or resumed, or any monitor woken.
	Woken bool
}

// Discover opens a network of unknown size. It starts, resumes and wakes only
// what is silent, so monitors that were awake keep their registers, but for their
// addresses and roles. s.Nodes is the number expected, and may be 0 unless the
// settings start the network. The chip may be nil. On the returned link every
// BMU counts as having as many monitors as the one with the most.
func Discover(
	loop *clock.Loop, open port.Opener, s Settings, commands *wbms.CommandSet, chip *bq.Chip, sink link.Sink,
) (*Link, Found, error) {
	p, err := open()
	if err != nil {
		return nil, Found{}, err
	}
	// Any chip will do until the monitors are counted.
	shape := link.Shape{Chip: bq.Monitors()[0], Faults: new(rack.Faults)}
	d := discovery{Link: New(loop, open, s, commands, shape), expected: s.Nodes}
	d.port, d.needsFlush, d.keepScratch = p, true, true
	d.resetParser()
	err = d.findNodes()
	if err == nil {
		err = d.findMonitors(chip)
	}
	if err != nil {
		d.Close()
		return nil, Found{}, err
	}
	d.sink, d.found.Chip, d.found.Settings = sink, d.shape.Chip, d.settings
	return d.Link, d.found, nil
}

type discovery struct {
	*Link
	expected int
	// heard has a bit for each node, from node 1.
	heard uint64
	found Found
}

func (d *discovery) resize(nodes, monitors int) {
	d.settings.Nodes, d.nodes = nodes, make([]node, nodes)
	d.shape.Topology = rack.Topology{BMUs: nodes, DeviceCells: slices.Repeat([]int{d.shape.Chip.Cells}, monitors)}
	for i := range d.nodes {
		d.nodes[i].answered = d.last
	}
}

// ask sends a marker, and returns a bit for each number that a reply to it has.
func (d *discovery) ask(to rack.BMU) (numbers uint64, err error) {
	marker := d.nextMarker()
	d.intercept = func(f unpi.Frame) bool {
		reply, ok := wbms.ParseReply(f)
		if ok && reply.Node <= wbms.MaxNodes && containsAll([]read{marker}, d.reads) {
			numbers |= 1 << reply.Node
		}
		return false
	}
	defer func() { d.intercept = nil }()
	err = d.ownExchange(to, marker.op())
	return numbers, err
}

// rollCall asks everyone until a round brings no new answer.
func (d *discovery) rollCall() (numbers uint64, err error) {
	d.resize(wbms.MaxNodes, 1)
	for try := range 4 {
		more, err := d.ask(link.Every)
		nothingNew := try > 0 && more&^numbers == 0
		if err != nil || nothingNew {
			return numbers, err
		}
		numbers |= more
	}
	return numbers, nil
}

func (d *discovery) findNodes() error {
	numbers, err := d.rollCall()
	d.found.Woken = numbers == 0
	if numbers == 0 && err == nil && d.CanSleep() == nil {
		// A main node with no network refuses.
		if _, refused := d.Call(wbms.Resume, nil); refused == nil {
			d.loop.Sleep(d.settings.KeepAlivePeriod() + 2*link.WakeTime)
			numbers, err = d.rollCall()
		}
	}
	if numbers == 0 && err == nil && d.settings.Starts() {
		d.resize(d.expected, 1)
		_, err = d.start()
		if err == nil {
			numbers, err = d.rollCall()
		}
	}
	switch {
	case err != nil:
		return err
	case numbers == 0:
		err = d.explainSilence("the main node talks, but no node answers a raw command; start the network first, " +
			"or give a command set and the nodes' addresses")
		if d.CanSleep() != nil {
			err = fmt.Errorf("%w. If it is in keep-alive mode, the command set needs resume (for rackbms emulate, add --emulator)", err)
		}
		return err
	}
	if err := d.findNumbering(bits.TrailingZeros64(numbers)); err != nil {
		return err
	}
	d.heard = numbers >> d.settings.ReplyBase
	return nil
}

// findNumbering works out whether the lowest number in replies is that node's own, or one less.
func (d *discovery) findNumbering(lowest int) error {
	for try := range 6 {
		base := try % 2
		if node := lowest + 1 - base; node >= 1 && node <= wbms.MaxNodes {
			d.settings.ReplyBase = base
			if numbers, err := d.ask(rack.BMU(node)); err != nil || numbers == 1<<lowest {
				return err
			}
		}
	}
	return errors.New("nodes answer a broadcast, but none answers to its own number; check the air with linktest")
}

func (d *discovery) findMonitors(named *bq.Chip) error {
	nodes := min(max(bits.Len64(d.heard), d.expected), wbms.MaxNodes)
	d.resize(nodes, mostMonitors)
	d.found.Monitors = make([]int, nodes)
	// Single reads need no roles, so the chip can wait until the monitors are counted.
	if _, err := d.count(); err != nil {
		return err
	}
	// A tone can be lost too, which leaves a base alone.
	for range 3 {
		if err := d.wakeTheRest(); err != nil {
			return err
		}
		if d.agree() && d.found.Monitors[0] > 1 {
			break
		}
	}
	most := slices.Max(d.found.Monitors)
	if most == 0 {
		return errors.New("the radios answer but no monitor does; check the boards' cell connectors")
	}
	if err := d.identify(named, rack.BMU(slices.Index(d.found.Monitors, most)+1)); err != nil {
		return err
	}
	for i := range d.found.Monitors {
		if d.heard>>i&1 == 0 && d.found.Monitors[i] == 0 {
			d.found.Monitors[i] = NoRadio
		}
	}
	d.resize(nodes, most)
	for range 3 {
		if err := d.address(link.Every, true); err != nil || d.allAnswer() {
			return err
		}
	}
	return nil
}

// allAnswer reports whether the last addressing reached every monitor that has been found.
func (d *discovery) allAnswer() bool {
	for i, found := range d.found.Monitors {
		if d.nodes[i].monitors < found {
			return false
		}
	}
	return true
}

// wakeTheRest has each BMU's last monitor send a wake tone, which resets nothing before it.
func (d *discovery) wakeTheRest() error {
	for i, last := range d.found.Monitors {
		if last > 0 {
			if err := d.wakeAbove(rack.BMU(i+1), last); err != nil {
				return err
			}
		}
	}
	d.loop.Sleep(mostMonitors * link.WakeTime)
	grown, err := d.count()
	d.found.Woken = d.found.Woken || grown
	return err
}

func (d *discovery) agree() bool {
	counts := d.found.Monitors
	return slices.Min(counts) == slices.Max(counts) && counts[0] > 0
}

// count addresses the monitors, and reports whether more answer than before.
// A lost reply makes a BMU seem short, so it goes on until they all agree, or have had three tries.
func (d *discovery) count() (grown bool, err error) {
	counts := d.found.Monitors
	for try := 0; try < 3 && err == nil; try++ {
		err = d.address(link.Every, true)
		for i := range counts {
			if n := d.nodes[i].monitors; n > counts[i] {
				counts[i], grown = n, true
			}
		}
		if len(counts) > 1 && d.agree() {
			break
		}
	}
	return grown, err
}

func (d *discovery) identify(named *bq.Chip, on rack.BMU) (failure error) {
	var data []byte
	d.sink = func(r *link.Reply) { data = slices.Clone(r.Data) }
	chip, err := link.Identify(named, func(a bq.Address, count int) ([]byte, bool) {
		data = nil
		for try := 0; try < 3 && len(data) != count && failure == nil; try++ {
			failure = d.Exchange(on, 0, []link.Op{link.Read(a, count).On(1)})
		}
		return data, len(data) == count
	})
	switch {
	case failure != nil:
		return failure
	case err != nil:
		return fmt.Errorf("BMU %d's first monitor is not a %s: %w", on, named.Name, err)
	case chip == nil:
		return fmt.Errorf("BMU %d has stopped answering; check the air with linktest", on)
	}
	d.shape.Chip = chip
	return nil
}
