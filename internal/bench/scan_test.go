package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/wbms"
)

func TestScanFindsAnUnknownRack(t *testing.T) {
	direct := boards(2)
	direct.DirectSensors = 4
	for name, c := range map[string]emulator.Config{
		"TI's wireless rack":       {Link: rack.Wireless, Topology: boards(8)},
		"32 nodes":                 {Link: rack.Wireless, Topology: shape(32, 14, 12)},
		"replies count from 1":     {Link: rack.Wireless, Topology: boards(3), Radio: radio.Config{ReplyBase: 1}},
		"wireless bq79718":         {Link: rack.Wireless, Chip: bq.BQ79718(), Topology: shape(2, 14, 18, 18, 16)},
		"wireless bq79616":         {Link: rack.Wireless, Chip: bq.BQ79616(), Topology: shape(2, 6, 16, 12)},
		"wireless, direct sensors": {Link: rack.Wireless, Topology: direct},
		"TI's ring":                {Link: rack.Chain, Topology: boards(8)},
		"the longest ring":         {Link: rack.Chain, Topology: boards(15)},
		"a ring of one":            {Link: rack.Chain, Topology: shape(1, 14, 13)},
		"an open chain":            {Link: rack.Chain, Topology: shape(3, 9, 14, 13, 12), Open: true},
		"a ring with no bridge":    {Link: rack.Chain, Topology: boards(2), MonitorBase: true},
		"one board, no bridge":     {Link: rack.Chain, Topology: boards(1), MonitorBase: true, Open: true},
		"a bq79616 alone":          {Link: rack.Chain, Chip: bq.BQ79616(), Topology: shape(1, 8, 16), MonitorBase: true, Open: true},
		"bq79616s, no bridge":      {Link: rack.Chain, Chip: bq.BQ79616(), Topology: shape(2, 8, 16, 16, 16, 16), MonitorBase: true, Open: true},
		"a bq79616 ring":           {Link: rack.Chain, Chip: bq.BQ79616(), Topology: shape(2, 0, 13, 13, 13, 13)},
		"a bq79718 ring":           {Link: rack.Chain, Chip: bq.BQ79718(), Topology: boards(1)},
		"a bus bar":                {Link: rack.Chain, Topology: boards(2), BusBars: []rack.BusBar{{Monitor: 2, Channel: 7}}},
		"CAN":                      {Link: rack.CAN, Topology: boards(8)},
		"CAN, numbered":            {Link: rack.CAN, Topology: direct, Numbered: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c)
			got, wiring := r.scan(), map[bool]string{false: chain.Ring, true: chain.North}[c.Open]
			if !got.Topology.Equal(c.Topology) || got.Found.Chip != cmp.Or(c.Chip, bq.BQ78706()) || len(got.Problems) > 0 ||
				!slices.Equal(got.Monitor.BusBars, c.BusBars) || got.Found.Wireless.ReplyBase != c.Radio.ReplyBase ||
				got.Found.Chain.Wiring != wiring || got.Found.Chain.Base == chain.MonitorBase != c.MonitorBase {
				t.Fatalf("want %+v, got:\n%s", c.Topology, got.Text(false))
			}
			// The guides put the reference on S2 of the wireless board, and on S3 of the wired one.
			want, measured := map[rack.LinkKind]int{rack.Wireless: 2, rack.Chain: 3}[c.Link]
			if measured && c.Chip != bq.BQ79616() {
				if got.ReferenceChannel == nil || *got.ReferenceChannel != want {
					t.Errorf("the reference is not found on channel %d", want)
				}
			}
			for _, d := range got.Devices {
				for i, v := range d.Volts {
					if want := rack.In(r.Model().Voltages()[int(d.FirstCell)-1+i], rack.Volt); math.Abs(*v-want) > 0.0024 {
						t.Fatalf("cell %d reads %v and is %v", int(d.FirstCell)+i, *v, want)
					}
				}
				for i, x := range d.Celsius {
					want := rack.In(r.Model().Temperatures()[c.Topology.SensorOf(d.Device, i+1)-1], rack.Degree)
					if math.Abs(*x-want) > 0.5 {
						t.Fatalf("sensor %d of device %d reads %v and is %v", i+1, d.Device, *x, want)
					}
				}
			}
		})
	}
}

func TestScanSaysWhereTheFaultIs(t *testing.T) {
	all, registers := []rack.LinkKind{rack.Wireless, rack.Chain, rack.CAN}, []rack.LinkKind{rack.Wireless, rack.Chain}
	ring, radio := []rack.LinkKind{rack.Chain}, []rack.LinkKind{rack.Wireless}
	openWire := func(c rack.Cell) func(*rig) {
		return func(r *rig) { chip, channel := r.Input(c); chip.SetOpenWire(channel, true) }
	}
	for _, c := range []struct {
		links []rack.LinkKind
		cause func(*rig)
		want  string
	}{
		{all, openWire(60), "cell 60, device 5, BMU 2: the sense wire"},
		// The top cell then reads nothing, which must not make the monitors seem to have 12.
		{all, openWire(65), "cell 65, device 5, BMU 2: the sense wire"},
		{all, func(r *rig) { r.SetWiring(70, emulator.Open) }, "sensor 70, device 5, BMU 2: it reads as an open"},
		{all, func(r *rig) { r.StickMux(6, 2, 5) }, "device 6, BMU 2: "},
		{all, func(r *rig) { r.ForceVoltage(9, rack.Some(1950*rack.Millivolt)) }, "cell 9, device 1, BMU 1: it reads 1.9"},
		{registers, func(r *rig) { r.Chip(3).SetStuckFET(2, true) }, "cell 28, device 3, BMU 1: the chip's test"},
		{registers, func(r *rig) { _ = r.Chip(12).SetFault("FAULT_PWR1.AVDD_OV", true) }, "device 12, BMU 3: the chip reports FAULT_PWR1.AVDD_OV"},
		{radio, func(r *rig) { r.SetBMULost(2, true) }, "BMU 2: its radio does not answer"},
		{radio, func(r *rig) { r.SetBMULost(1, true) }, "BMU 1: its radio does not answer"},
		{radio, func(r *rig) { r.SetBMULost(3, true); r.target.BMUs = 3 }, "BMU 3: its radio does not answer"},
		{ring, func(r *rig) { r.SetCut(5, true) }, "device 5, BMU 2: the ring is cut above it"},
		{ring, func(r *rig) { r.SetCut(6, true) }, "device 6, BMU 2: the ring is cut above it"},
		{ring, func(r *rig) { r.SetBMULost(2, true); r.target.BMUs = 3 }, "devices 5 to 8 answer from neither side"},
		{ring, func(r *rig) { r.SetBMULost(3, true); r.target.BMUs = 3 }, "device 8, BMU 2: it is the last of 12"},
		{ring, func(r *rig) { r.SetBMULost(1, true); r.target.BMUs = 3 }, "devices 1 to 4 answer from neither side"},
		{[]rack.LinkKind{rack.CAN}, func(r *rig) { r.SetBMULost(3, true); r.target.BMUs = 3 }, "BMU 3: board 3 has never been heard"},
	} {
		for _, kind := range c.links {
			t.Run(fmt.Sprint(kind, " ", c.want), func(t *testing.T) {
				r := newRig(t, emulator.Config{Link: kind, Topology: boards(3)})
				c.cause(r)
				got := r.scan()
				if !got.Topology.Equal(boards(3)) || len(got.Problems) == 0 ||
					!strings.Contains(got.Problems[0].String(), c.want) || len(got.Problems) > 1 {
					t.Error(got.Text(false))
				}
			})
		}
	}
}

func TestScanDoubtsARackOfAnUnexpectedShape(t *testing.T) {
	cutShort := newRig(t, emulator.Config{Link: rack.Chain, Topology: boards(2), Open: true})
	cutShort.SetCut(6, true)
	halfBoard := newRig(t, emulator.Config{Link: rack.Wireless, Topology: shape(1, 14, 13, 13)})
	longer := newRig(t, emulator.Config{Link: rack.Chain, Topology: boards(3)})
	longer.target.BMUs = 2
	shorter := newRig(t, emulator.Config{Link: rack.Chain, Topology: boards(2)})
	shorter.target.BMUs = 3
	for want, r := range map[string]*rig{
		"device 6, BMU 2: the chain ends here": cutShort, "has 2 monitors, and not 4": halfBoard, "there are 3 BMUs": longer, "there are 2 BMUs": shorter,
	} {
		if got := r.scan(); len(got.Problems) != 1 || !strings.Contains(got.Problems[0].String(), want) {
			t.Error(got.Text(false))
		}
	}
	halfBoard.target.Monitors = 2
	if got := halfBoard.scan(); len(got.Problems) > 0 {
		t.Error(got.Text(false))
	}
}

func TestScanThroughNoise(t *testing.T) {
	for _, kind := range []rack.LinkKind{rack.Wireless, rack.Chain} {
		for seed := range uint64(25) {
			r := newRig(t, emulator.Config{Link: kind, Topology: boards(3), Seed: seed})
			r.SetNoise(1e-4)
			t.Run(fmt.Sprint(kind, seed), func(t *testing.T) {
				r.t = t
				got := r.scan()
				if !got.Topology.Equal(boards(3)) || got.Found.Chain.Wiring != chain.Ring || len(got.Problems) > 0 {
					t.Error(got.Text(false))
				}
			})
		}
	}
}

func TestNothingFound(t *testing.T) {
	for want, c := range map[string]struct {
		kind  rack.LinkKind
		cause func(*rig)
	}{
		"no monitor does":         {rack.Chain, func(r *rig) { r.SetCut(0, true); r.SetCut(4, true) }},
		"is not a bq79616":        {rack.Chain, func(r *rig) { r.target.Chip = bq.BQ79616() }},
		"not another link":        {rack.Wireless, func(r *rig) { r.target.Kind, r.target.Open = rack.Chain, r.Line().Opener(wbms.Baud) }},
		"network has been start":  {rack.Wireless, func(r *rig) { r.SetBMULost(1, true); r.target.Commands = wbms.PublicCommands() }},
		"no node answers":         {rack.Wireless, func(r *rig) { r.SetBMULost(1, true) }},
		"the first board's suppl": {rack.CAN, func(r *rig) { r.SetBMULost(1, true) }},
	} {
		r := newRig(t, emulator.Config{Link: c.kind, Topology: boards(1)})
		c.cause(r)
		err := r.try(func() error { _, err := Connect(r.target); return err })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
