package cli

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// emulatedRacks builds a valid scenario's rack, or the racks of its bank on their bus.
func emulatedRacks(loop *clock.Loop, s *scenario.Scenario) ([]*scenario.Bench, error) {
	if !s.IsBank() {
		bench, err := scenario.NewBench(loop, s)
		return []*scenario.Bench{bench}, err
	}
	bank, err := scenario.NewBankBench(loop, s, func() *clock.Loop { return loop })
	if err != nil {
		return nil, err
	}
	// The inverter cannot hear a controller in another program, so it keeps to what any one rack can carry.
	bank.Racks[0].Plant().SetLimits(s.MaxCharge, s.MaxDischarge)
	return bank.Racks, nil
}

// offers returns every rack's lines. Those of a bank are labelled with their rack's name.
func (c *emulateCommand) offers(s *scenario.Scenario, benches []*scenario.Bench) ([]offer, error) {
	var all []offer
	for i, bench := range benches {
		link := offer{"", c.Listen, bench.Line(), s.Link == rack.CAN}
		for _, o := range append([]offer{link}, c.deviceOffers(bench.Plant())...) {
			if s.IsBank() {
				o.label = bench.Scenario.Name + " " + o.label
			}
			var err error
			if o.listen, err = placeOfRack(o.listen, i); err != nil {
				return nil, err
			}
			all = append(all, o)
		}
	}
	return all, nil
}

// placeOfRack returns where a rack, counted from 0, offers the line that the first rack offers at first.
// A place that the system chooses, or that is no place at all, is left as it is.
func placeOfRack(first string, index int) (string, error) {
	if index == 0 {
		return first, nil
	}
	if strings.HasPrefix(strings.TrimPrefix(first, "slcan:"), "pty:") {
		return fmt.Sprintf("%s-%d", first, index+1), nil
	}
	digits := strings.LastIndex(first, ":") + 1
	number, _ := strconv.Atoi(first[digits:])
	switch {
	case number <= 0:
		return first, nil
	case number > math.MaxUint16-index:
		return "", usagef("%s leaves no port number for rack %d; choose a lower one", first, index+1)
	default:
		return first[:digits] + strconv.Itoa(number+index), nil
	}
}
