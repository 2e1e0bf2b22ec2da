package rack_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestVoltagesAreReadWithTheirUnit(t *testing.T) {
	for text, want := range map[string]rack.Voltage{"3.65 V": 3_650_000, "20mV": 20_000, " 1.5 kV ": 1_500_000_000, "-2 v": -2_000_000, "100 µV": 100} {
		var got rack.Voltage
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q gives %d: %v", text, got, err)
		}
	}
	for _, text := range []string{"", "3.65", "3.65 A", "V", "3,65 V", "NaN V", "1e30 V", "3 MV"} {
		if new(rack.Voltage).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestPlacesInTIsRack(t *testing.T) {
	r := rack.Reference()
	if r.Cells() != 416 || r.Sensors() != 448 ||
		r.AtCell(217) != (rack.Place{Cell: 217, Device: 17, BMU: 5}) || r.SensorOf(3, 2) != 30 {
		t.Errorf("%d cells and %d sensors, with cell 217 at %v", r.Cells(), r.Sensors(), r.AtCell(217))
	}
}

func TestEveryCellAndSensorHasOnePlace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rack.Topology{
			BMUs: rapid.IntRange(1, 5).Draw(t, "BMUs"), DeviceCells: rapid.SliceOfN(rapid.IntRange(6, 18), 1, 4).Draw(t, "cells"),
			DeviceSensors: rapid.IntRange(0, 14).Draw(t, "sensors"), DirectSensors: rapid.IntRange(0, 6).Draw(t, "direct"),
		}
		next, seen := rack.Cell(1), map[rack.Sensor]bool{}
		for d := rack.Device(1); int(d) <= r.Devices(); d++ {
			first, count := r.CellsOf(d)
			if first != next || r.AtCell(first).Device != d || r.AtCell(first+rack.Cell(count)-1).Device != d {
				t.Fatalf("device %d has %d cells from %d", d, count, first)
			}
			next += rack.Cell(count)
			for n := 1; n <= r.DeviceSensors+r.DirectSensors; n++ {
				if s := r.SensorOf(d, n); seen[s] || int(s) > r.Sensors() || r.AtSensor(s).Device != d {
					t.Fatalf("thermistor %d of device %d is sensor %d", n, d, s)
				}
				seen[r.SensorOf(d, n)] = true
			}
		}
	})
}

func TestABusBarIsNoCell(t *testing.T) {
	bars := []rack.BusBar{{Monitor: 2, Channel: 3}, {Monitor: 2, Channel: 6, Shared: true}, {Monitor: 1, Channel: 2}}
	if cellAt, shared := rack.Channels(2, 6, bars); !slices.Equal(cellAt, []int{1, 2, 0, 3, 4, 5, 6}) || shared != 6 {
		t.Errorf("the inputs have %v, and %d is shared", cellAt, shared)
	}
}

func TestReadingsExpireAndStartUnknown(t *testing.T) {
	const life = 500 * time.Millisecond
	r := rack.Measured(rack.Volt, 100)
	if (rack.Reading[rack.Voltage]{}).Known(0, life).Valid ||
		!r.Live(r.At.Add(life), life) || r.Known(r.At.Add(life+1), life).Valid {
		t.Error("a reading is live outside its life, or not within it")
	}
}
