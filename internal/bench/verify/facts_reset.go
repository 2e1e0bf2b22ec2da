package verify

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// spare is a byte of the dummy registers that no link writes, at the same place on every chip.
const spare = link.Scratch + 8

const noSetting = "none can mend this; please send the recording"

var identityFacts = []fact{{
	name: "part-id", statement: "PARTID is this chip's, or at least no other's", setting: "chip, or part_id",
	access: reads, try: (*trial).tryPartID,
}, {
	name: "one-kind", statement: "every monitor has that PARTID", setting: "none: a rack takes one kind of chip",
	access: reads, try: (*trial).tryOneKind,
}, {
	name: "absent-registers", statement: "a register that the chip lacks reads 00", setting: "chip, which then cannot be found by scan",
	access: reads,
	try: func(t *trial) outcome {
		const unused = 0x0480
		data := t.block(unused, 4)
		return judge(bytes.Equal(data, make([]byte, 4)), "%v reads % X", bq.Address(unused), data)
	},
}}

// resetFacts are in an order: the later ones look at what soft-reset has left.
var resetFacts = []fact{{
	name: "top-ends-chain", rule: "R1", statement: "the top of a stack passes nothing on", setting: harmless,
	access: resets, applies: hasOneAbove, try: (*trial).tryTop,
}, {
	name: "unaddressed", rule: "R2", statement: "a chip that has been reset answers no single read", setting: harmless,
	access: resets,
	try: func(t *trial) outcome {
		t.softReset()
		answers := len(t.send(t.device, link.Read(link.PartID, 1))) > 0
		t.reconnect()
		return judge(!answers, "it answers: %v", answers)
	},
}, {
	name: "reset-wakes-above", rule: "R4", statement: "a soft reset also resets the monitors above", setting: harmless,
	access: resets, applies: hasOneAbove,
	try: func(t *trial) outcome {
		above, _ := t.session.Above(t.device)
		return t.tryResetOf(above)
	},
}, {
	name: "soft-reset", statement: "a register keeps what is written, until a soft reset", setting: noSetting,
	access: resets,
	try: func(t *trial) outcome {
		o := t.tryResetOf(t.device)
		t.wasReset = o.result == Holds && !t.silent
		return o
	},
}, {
	name: "reset-flag", statement: "FAULT_SYS.DRST shows a reset", setting: "chip",
	access: reads,
	try: afterReset(func(t *trial) outcome {
		r, flag := t.find("FAULT_SYS.DRST")
		b := t.block(r.Address, 1)[0]
		return judge(flag.Get(b) == 1, "FAULT_SYS reads %02X", b)
	}),
}, {
	name: "reset-values", statement: "the settings and controls have their documented reset values",
	setting: "chip; other values may also have been programmed into its OTP",
	access:  reads, try: afterReset((*trial).tryResetValues),
}, {
	name: "settings-crc", statement: "CUST_CRC_RSLT is the CRC of the settings", setting: "chip",
	needs: []string{"CUST_CRC_RSLT", "DIR0_ADDR_OTP"}, access: reads,
	try: func(t *trial) outcome {
		sum, _ := t.find("CUST_CRC")
		result, _ := t.find("CUST_CRC_RSLT")
		want := bq.Seal(t.block(0, int(sum.Address)))[sum.Address:]
		got := t.block(result.Address, 2)
		return judge(bytes.Equal(got, want), "it reads % X, and the CRC is % X", got, want)
	},
}, {
	name: "no-result", statement: "a result that has not been converted holds the code for no result", setting: "chip, or monitor.no_result",
	access: reads,
	try: afterReset(func(t *trial) outcome {
		data := t.block(t.chip.Cell(1).Address, 2)
		o := judge(t.isBlank(data), "VCELL1 reads %04X", word(data))
		if !t.isTheChip() {
			return o
		}
		return o.suggest("monitor.no_result = 0x%04X", word(data))
	}),
}, {
	name: "input-count", statement: "the chip has as many cell inputs as its map", setting: "chip",
	access: reads,
	try: afterReset(func(t *trial) outcome {
		// The results of higher inputs come first, and a register that a chip lacks reads zero.
		data := t.block(t.chip.Cell(t.chip.Cells).Address-2, 4)
		return judge(word(data) == 0 && word(data[2:]) != 0, "input %d reads %04X, and the next %04X", t.chip.Cells, word(data[2:]), word(data))
	}),
}}

const harmless = "none is needed: the controller works either way"

func hasOneAbove(t *trial) bool {
	_, has := t.session.Above(t.device)
	return has
}

func afterReset(try func(*trial) outcome) func(*trial) outcome {
	return func(t *trial) outcome {
		if !t.wasReset {
			return untried("the monitor could not be reset")
		}
		return try(t)
	}
}

func (t *trial) tryPartID() outcome {
	id := t.block(link.PartID, 1)[0]
	t.partID = rack.Some(int(id))
	if want := t.settings.PartID; want.Valid {
		return judge(want.Value == int(id), "it is %02X, and part_id is %02X", id, want.Value).suggest("part_id = 0x%02X, or chip", id)
	}
	if err := link.WrongChip(t.chip, id); err != nil {
		return judge(false, "%v", err).suggest("chip = %q; or, if it really is a %s, part_id = 0x%02X", t.found.Name, t.chip.Name, id)
	}
	return holds("it is %02X", id)
}

func (t *trial) tryOneKind() outcome {
	var ids map[rack.Device][]byte
	ids, t.err = t.session.Read(t.session.Devices, link.PartID, 1)
	t.silent = len(ids) < len(t.session.Devices)
	for _, d := range t.session.Devices {
		if !t.silent && !bytes.Equal(ids[d], ids[t.device]) {
			return judge(false, "device %d has %X, and device %d has %X", d, ids[d], t.device, ids[t.device])
		}
	}
	return holds("%d were asked", len(ids))
}

func (t *trial) tryTop() outcome {
	above, _ := t.session.Above(t.device)
	nearer, farther := t.device, above
	switch south := t.get("CONTROL1.DIR_SEL"); {
	case south != t.runOn(above, t.read("CONTROL1"))[0][0]>>7:
		return untried("the ring is cut above this monitor")
	case south == 1:
		nearer, farther = above, t.device
	}
	role := t.runOn(nearer, link.Read(link.Role, 1))[0][0]
	t.runOn(nearer, link.Write(link.Role, role|link.RolesOf(t.found).LoneBase))
	if t.silent {
		t.reconnect()
		return outcome{}
	}
	answers := len(t.send(farther, link.Read(link.PartID, 1))) > 0
	t.reconnect()
	return judge(!answers, "device %d answers through it: %v", farther, answers)
}

// tryResetOf marks a monitor, resets the one under test, and looks whether the mark has gone.
func (t *trial) tryResetOf(marked rack.Device) outcome {
	const mark = 0xA5
	before := t.runOn(marked, link.Write(spare, mark), link.Read(spare, 1))[0][0]
	if t.silent {
		return outcome{}
	}
	t.softReset()
	t.reconnect()
	afterwards := t.runOn(marked, link.Read(spare, 1))[0][0]
	return judge(before == mark && afterwards != mark, "device %d's %v reads %02X, and then %02X", marked, spare, before, afterwards)
}

func (t *trial) tryResetValues() outcome {
	const most = 4
	var wrong []string
	compared := 0
	for _, r := range t.chip.Registers {
		// Addressing has written some of the controls since.
		addressing := r.Address >= link.NorthAddress && r.Address <= link.Control
		dummy := r.Address >= link.Scratch && r.Address < spare
		if !r.ResetKnown || r.Address >= link.PartID || addressing || dummy || r.Irreversible == 0xFF {
			continue
		}
		var value uint32
		for _, b := range t.block(r.Address, r.Size) {
			value = value<<8 | uint32(b)
		}
		compared++
		if value != r.Reset {
			wrong = append(wrong, fmt.Sprintf("%s is %02X and not %02X", r.Name, value, r.Reset))
		}
	}
	if len(wrong) == 0 {
		return holds("%d compared", compared)
	}
	return judge(false, "%d of %d differ: %s", len(wrong), compared, strings.Join(wrong[:min(len(wrong), most)], ", "))
}
