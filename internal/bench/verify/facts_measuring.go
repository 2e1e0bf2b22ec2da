package verify

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
)

const mainRuns = "DEV_STAT.MAIN_RUN|DEV_STAT1.VCELLADC_RUN"

var measuringFacts = []fact{{
	name: "fault-reset", statement: "FAULT_RST1 clears a fault whose cause has gone", setting: "chip",
	try: func(t *trial) outcome {
		flag := t.get("FAULT_SYS.DRST")
		return judge(flag == 0, "DRST is %d", flag)
	},
}, {
	name: "converter-starts", statement: "GO starts the main ADC, and clears itself", setting: "chip",
	try: func(t *trial) outcome {
		runs, stays := t.get(mainRuns), t.get(t.chip.Converter+".GO")
		return judge(runs == 1 && stays == 0, "it runs: %v; GO reads %d", runs == 1, stays)
	},
}, {
	name: "cell-scale", statement: "by the documented scale and sign, the cells read as cells do", setting: "chip",
	overCAN: true, try: (*trial).tryCellScale,
}, {
	name: "cell-accuracy", statement: "cell 1 is within 2.4 mV of your voltmeter, which is allowed as much", setting: noSetting,
	overCAN: true, applies: func(t *trial) bool { return t.Cell1.Valid },
	try: func(t *trial) outcome {
		v := t.voltage(t.cells(1)[0])
		return judge(near(v, t.Cell1.Value, 4800*rack.Microvolt), "it reads %v", v)
	},
}, {
	name: "stack-voltage", statement: "AUX_BAT is the sum of the cells, within 1 %", setting: "chip",
	needs: []string{"AUX_BAT"},
	try: func(t *trial) outcome {
		r, _ := t.find("AUX_BAT")
		stack := rack.Of(t.value(r, t.block(r.Address, 2)), rack.Volt)
		var sum rack.Voltage
		for _, data := range t.cells(t.channels) {
			sum += t.voltage(data)
		}
		return judge(near(stack, sum, sum/100), "it reads %v, and the sum is %v", stack, sum)
	},
}, {
	name: "unused-inputs", statement: "an input without a cell reads near 0 V",
	setting: `cells and bus_bar; or, if such inputs float, monitor.live_cell = "0 V"`, try: (*trial).tryUnusedInputs,
}, {
	name: "cell-count", statement: "inputs above the cell count give no result", setting: harmless,
	try: func(t *trial) outcome {
		t.run(t.count(fewestChannels))
		t.run(after(settled, t.converter(continuous)))
		t.sleep(settled)
		results := t.cells(fewestChannels + 1)
		last, next := results[fewestChannels-1], results[fewestChannels]
		return judge(!t.isBlank(last) && t.isBlank(next), "with 6 cells, input 6 reads %04X and input 7 %04X", word(last), word(next))
	},
}, {
	name: "go-blanks", rule: "R6", statement: "GO blanks the results", setting: harmless, prompt: true,
	try: func(t *trial) outcome {
		data := t.cellAfter(0, t.channels, t.converter(continuous))
		return judge(t.isBlank(data), "the top cell then reads %04X", word(data))
	},
}, {
	name: "cells-ready", rule: "R6", statement: "the cells have results again by monitor.cells_ready", setting: "monitor.cells_ready",
	prompt: true,
	try: func(t *trial) outcome {
		return t.within("monitor.cells_ready", t.assumed.CellsReady, func(wait time.Duration) bool {
			return !t.isBlank(t.cellAfter(wait, t.channels, t.converter(continuous)))
		})
	},
}, {
	name: "pins-ready", rule: "R6", statement: "the GPIOs have results again by monitor.pins_ready", setting: "monitor.pins_ready",
	try: func(t *trial) outcome {
		return t.within("monitor.pins_ready", t.assumed.PinsReady, func(wait time.Duration) bool {
			return !t.isBlank(t.run(t.converter(continuous), after(wait, t.readPin(lastAnalogPin)))[0])
		})
	},
}, {
	name: "front-end-settles", rule: "R7", statement: "the cells read true by monitor.front_end_settle after a new cell count",
	setting: "monitor.front_end_settle", try: (*trial).tryFrontEnd,
}, {
	name: "reference-wait", rule: "R7", statement: "a command is heard by monitor.reference_settle after TSREF_EN",
	setting: "monitor.reference_settle", needs: []string{"TSREF"}, try: (*trial).tryReferenceWait,
}, {
	name: "overvoltage-codes", statement: "OV_THRESH = 02 flags the cells above 2.7 V, and 2E none below 4.475 V",
	setting: "leave comparators out", needs: []string{"OV_THRESH.THR", "OVUV_CTRL", "FAULT_OV2"}, try: (*trial).tryOvervoltage,
}}

func (t *trial) tryCellScale() outcome {
	if t.overCAN() {
		t.takeInputs(t.cells(canbus.Cells))
	}
	if t.live == 0 {
		return judge(false, "no input reads above %v", lowestCell)
	}
	cells := slices.DeleteFunc(slices.Clone(t.volts), func(v rack.Voltage) bool { return v < lowestCell })
	return judge(slices.Max(cells) <= highestCell, "%d cells read from %v to %v", len(cells), slices.Min(cells), slices.Max(cells))
}

func (t *trial) tryUnusedInputs() outcome {
	const barDrop = 200 * rack.Millivolt
	var cellAt []int
	if len(t.Cells) > 0 {
		position := (int(t.device) - 1) % len(t.Cells)
		cellAt, _ = rack.Channels(position+1, t.Cells[position], t.settings.BusBars)
	}
	for i, v := range t.volts {
		hasCell := v >= lowestCell
		if cellAt != nil {
			hasCell = i < len(cellAt) && cellAt[i] != 0
		}
		if !hasCell && !near(v, 0, barDrop) {
			return judge(false, "input %d reads %v", i+1, v)
		}
	}
	return holds("those without a cell: %s", channelsIn((1<<len(t.volts)-1)&^t.live))
}

func (t *trial) tryFrontEnd() outcome {
	const conversion = 500 * time.Microsecond
	other := fewestChannels
	if t.channels == other {
		other++
	}
	truth := t.voltage(t.cellAfter(0, 1))
	return t.within("monitor.front_end_settle", t.assumed.FrontEndSettle, func(wait time.Duration) bool {
		t.run(t.count(other))
		t.sleep(settled)
		data := t.cellAfter(max(conversion, t.assumed.CellsReady), 1, t.count(t.channels), after(wait, t.converter(continuous)))
		return near(t.voltage(data), truth, noise)
	})
}

func (t *trial) tryReferenceWait() outcome {
	return t.within("monitor.reference_settle", t.assumed.ReferenceSettle, func(wait time.Duration) bool {
		t.run(t.write(with{"CONTROL2.TSREF_EN": 0}), t.write(with{"OTP_ECC_DATAIN9": 0}))
		t.send(t.device, t.write(with{"CONTROL2.TSREF_EN": 1}))
		t.send(t.device, after(wait, t.write(with{"OTP_ECC_DATAIN9": 1})))
		t.sleep(settled)
		return t.get("OTP_ECC_DATAIN9") == 1
	})
}

func (t *trial) tryOvervoltage() outcome {
	const level, margin, roundRobin = 2700 * rack.Millivolt, 50 * rack.Millivolt, 1
	flagged := func(code byte) uint32 {
		t.run(t.write(with{"OV_THRESH.THR": code}), t.write(with{"OVUV_CTRL.MODE": roundRobin, "OVUV_CTRL.GO": 1}), t.clearFaults())
		t.sleep(settled)
		return t.bits("FAULT_OV2")
	}
	var above, unsure uint32
	for i, v := range t.volts {
		if near(v, level, margin) {
			unsure |= 1 << i
		} else if v > level {
			above |= 1 << i
		}
	}
	low, high := flagged(0x02), flagged(0x2E)
	t.run(t.write(with{"OVUV_CTRL.GO": 1}))
	return judge(low&^unsure == above && high == 0, "02 flags %s; 2E flags %s", channelsIn(low), channelsIn(high))
}
