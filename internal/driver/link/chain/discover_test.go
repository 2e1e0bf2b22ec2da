package chain_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
)

// discover replaces the rig's link by one that finds out everything itself, and spells what it found.
func (r *rig) discover(named *bq.Chip, expected int) string {
	r.Close()
	l, found, err := chain.Discover(r.loop, r.openPort, chain.DefaultSettings(), named, expected, func(reply *link.Reply) {
		r.replies[reply.Device] = slices.Clone(reply.Data)
	})
	if err != nil {
		return err.Error()
	}
	r.Link = l
	return fmt.Sprintf("%s %s %s: %d, north %d, south %d, woken %v",
		found.Chip.Name, found.Settings.Base, found.Settings.Wiring, found.Devices, found.North, found.South, found.Woken)
}

func TestDiscoveryFindsTheChipTheBaseAndTheWiring(t *testing.T) {
	for found, l := range map[string]layout{
		"bq78706 bq79600 ring: 4, north 4, south 4":  ring,
		"bq79616 monitor ring: 4, north 4, south 4":  baseRing,
		"bq79616 bq79600 north: 4, north 4, south 0": north,
		"bq78706 bq79600 south: 4, north 0, south 4": south,
		"bq78706 monitor north: 4, north 4, south 0": baseLine,
	} {
		run(t, l, 2, 2, func(r *rig) {
			r.want("a cold chain", r.discover(nil, 0), found+", woken true")
			r.expect("after that", 0, 0, 0, 0, 0)
		})
		run(t, l, 2, 2, func(r *rig) {
			r.label()
			r.must(r.Exchange(link.Every, 0, []link.Op{link.Write(link.Scratch, 0x5A)}))
			r.want("a running chain", r.discover(l.chip, 0), found+", woken false")
			r.expect("after that", 0, 1, 2, 3, 4)
			r.must(r.Exchange(3, 0, []link.Op{link.Read(link.Scratch, 1)}))
			r.want("a scratch register", r.replies[3], []byte{0x5A})
		})
	}
}

func TestDiscoveryOfAChainWithCuts(t *testing.T) {
	for _, c := range []struct {
		layout
		above    []rack.Device
		expected int
		found    string
		labels   []int
	}{
		{ring, []rack.Device{3}, 0, "ring: 6, north 3, south 3", all},
		{baseRing, []rack.Device{2}, 0, "ring: 6, north 2, south 4", all},
		{ring, []rack.Device{1, 4}, 6, "ring: 6, north 1, south 2", []int{1, -1, -1, -1, 5, 6}},
		{baseRing, []rack.Device{2, 4}, 6, "ring: 6, north 2, south 2", []int{1, 2, -1, -1, 5, 6}},
		{north, []rack.Device{4}, 6, "north: 6, north 4, south 0", []int{1, 2, 3, 4, -1, -1}},
		{south, []rack.Device{2}, 6, "south: 6, north 0, south 4", []int{-1, -1, 3, 4, 5, 6}},
		{layout{bq.BQ79616(), chain.MonitorBase, chain.South}, []rack.Device{3}, 6, "south: 6, north 1, south 3", []int{1, -1, -1, 4, 5, 6}},
		{ring, nil, 8, "ring: 6, north 6, south 6", all},
	} {
		run(t, c.layout, 3, 3, func(r *rig) {
			r.label()
			for _, above := range c.above {
				r.hardware.SetCut(above, true)
			}
			r.says(fmt.Sprint("with cuts above ", c.above), r.discover(nil, c.expected), c.found+", woken false")
			r.expect("after that", 0, c.labels...)
		})
	}
}

func TestDiscoveryWakesOnlyWhatIsSilent(t *testing.T) {
	for l, labels := range map[layout][]int{north: {1, 2, 0, 0, 0, 0}, south: {0, 0, 0, 4, 5, 6}} {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			r.hardware.Chip(3).ShutDown(r.loop.Now())
			r.says("what is found", r.discover(nil, 0), ": 6, north")
			r.expect("after that", 0, labels...)
		})
	}
}

func TestDiscoveryBehindASlowAdapter(t *testing.T) {
	run(t, ring, 1, 1, func(r *rig) {
		r.hardware.Line().SetLatency(60 * ms)
		r.says("what is found", r.discover(nil, 0), "ring: 2, north 2, south 2")
	})
}

func TestWhatDiscoverySaysOfAChainThatCannotWork(t *testing.T) {
	for says, spoil := range map[string]func(*rig){
		"nothing answers a wake ping of any chip's length": func(r *rig) { r.cable.drops = func(bq.Frame) bool { return true } },
		"probably not running at 1000000 baud":             func(r *rig) { r.cable.spoils = func(p []byte) { clear(p) } },
		"the bridge answers but no monitor does":           func(r *rig) { r.hardware.SetCut(0, true) },
		"the first monitor is not a bq78706":               func(*rig) {},
		"this is an addressing fault": func(r *rig) {
			r.cable.drops = func(f bq.Frame) bool { return f.Kind.HasDevice() && f.Device > 0 }
		},
	} {
		run(t, north, 1, 1, func(r *rig) {
			spoil(r)
			named := map[bool]*bq.Chip{false: north.chip, true: bq.BQ78706()}[strings.Contains(says, "bq78706")]
			r.says("the error", r.discover(named, 0), says)
			r.cable.drops, r.cable.spoils = nil, nil
			r.hardware.SetCut(0, false)
			r.says("the next try", r.discover(nil, 0), "north: 2")
		})
	}
}
