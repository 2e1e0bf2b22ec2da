package monitor

import (
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

func TestOpenWirePatterns(t *testing.T) {
	for name, c := range map[string]struct {
		volts []float64
		want  uint32
	}{
		// TeslaBMSV2, issue 10.
		"an opposite pair with a normal sum": {[]float64{3.72, 3.71, 4.87, 2.57, 3.72, 3.73}, 1 << 2},
		"the other way round":                {[]float64{2.2, 4.4, 3.3, 3.3, 3.3, 3.3}, 1 << 0},
		"two wires in a row":                 {[]float64{3.3, 4.45, 3.3, 2.15, 3.3, 3.3}, 3 << 1},
		"the top wire":                       {[]float64{3.3, 3.3, 3.3, 3.3, 3.3, 0.05}, 1 << 5},
		"the top two wires of NMC cells":     {[]float64{4.1, 4.1, 4.1, 4.1, 5.25, 0.05}, 3 << 4},
		"a high cell below the top wire":     {[]float64{3.3, 3.3, 3.3, 3.3, 3.8, 0.05}, 1 << 5},
		"one high cell":                      {[]float64{3.3, 3.3, 4.3, 3.3, 3.3, 3.3}, 0},
		"a high and a low cell, apart":       {[]float64{3.3, 3.7, 3.3, 2.4, 3.3, 3.3}, 0},
		"a high cell among two groups":       {[]float64{3.8, 3.1, 3.42, 3.42, 3.1, 3.1}, 0},
		"a wire that has floated little":     {[]float64{3.15, 3.15, 3.62, 2.96, 3.29, 3.29}, 1 << 2},
		"a wire among two groups":            {[]float64{4.25, 1.95, 3.42, 3.42, 3.1, 3.1}, 1 << 0},
		"an empty rack":                      {[]float64{0.2, 0.9, 0.2, 0.2, 0.2, 0.2}, 0},
	} {
		var volts cellVolts
		for i, v := range c.volts {
			volts[i] = rack.Of(v, rack.Volt)
		}
		if got := openWires([]int{1, 2, 3, 4, 5, 6}, &volts, 300*rack.Millivolt); got != c.want {
			t.Errorf("%s: got %b, want %b", name, got, c.want)
		}
	}
}

// The codes are those of the BQ79616's data sheet.
func TestComparatorCodes(t *testing.T) {
	for millivolts, want := range map[rack.Voltage]byte{
		2700: 0x02, 3000: 0x0E, 3500: 0x12, 3651: 0x19, 3800: 0x1E, 4175: 0x22, 4475: 0x2E, 3200: 0, 4500: 0,
	} {
		if got, _ := overvoltageCode(millivolts * rack.Millivolt); got != want {
			t.Errorf("%d mV gives %02X, not %02X", millivolts, got, want)
		}
	}
}

// TI's poll reads 13 cells and GPIO7 and 8, which makes 168 bytes from four monitors.
func TestThePollIsTIs(t *testing.T) {
	ops := PollOps(bq.BQ78706(), rack.Reference(), DefaultSettings(rack.Wireless, bq.BQ78706()))
	if ops[0].Register != 0x05B4 || ops[0].Count != 4 || ops[1].Register != 0x057E || ops[1].Count != 26 {
		t.Errorf("the reads are %+v", ops[:2])
	}
	if n := wireless.FitSlots(wbms.DefaultNetwork(), 4, ops); n != wbms.DefaultNetwork() {
		t.Errorf("TI's slots became %+v", n)
	}
}

// canned is a main node that answers every command at once with the same bytes, but for their ticks.
type canned struct {
	port.Inbox
	replies [][]byte
	next    int
}

func (c *canned) Write([]byte) error {
	c.next++
	c.Put(c.replies[c.next%len(c.replies)])
	return nil
}
func (*canned) Pulse(time.Duration) error { return nil }
func (*canned) TimesPulses() bool         { return false }
func (*canned) Close() error              { return nil }

// pollRig returns a full rack's monitor on canned replies, and a way to run one poll.
func pollRig(tb testing.TB, cell []byte) (*Monitor, func()) {
	loop, chip, t := clock.NewVirtual(), bq.BQ78706(), rack.Reference()
	node := &canned{Inbox: port.Inbox{Loop: loop}}
	for n := range 2 * muxSteps {
		pins := []byte{0x27, 0x6C, 0x27, 0x6C} // 50.46 %, the guide's example
		if n%muxSteps == 3 {
			pins = []byte{0x07, 0x1A, 0x07, 0x1A} // 1 kOhm, read a poll after the step to channel 2
		}
		var data, stream []byte
		for _, read := range []bq.Frame{{Register: 0x05B4, Data: pins}, {Register: 0x057E, Data: slices.Repeat(cell, 13)}} {
			for read.Kind, read.Device = bq.Response, 3; read.Device < 4; read.Device-- {
				data = read.Append(data)
			}
		}
		for bmu := range t.BMUs {
			stream = wbms.Reply{Node: bmu, Data: data, Ticks: wbms.Ticks(n)}.Append(stream)
		}
		node.replies = append(node.replies, stream)
	}
	readings, radio := rack.NewReadings(t, rack.DefaultExpiry()), wireless.DefaultSettings()
	settings := DefaultSettings(rack.Wireless, chip)
	settings.Diagnostics, settings.Thermistors.Settle = 0, 0
	l := wireless.New(loop, nil, radio, wbms.PublicCommands(), link.Shape{Topology: t, Chip: chip, Faults: &readings.Faults})
	m := newMonitor(loop, Config{Kind: rack.Wireless, Chip: chip, Settings: settings, Readings: readings}, l)
	m.link = l
	l.Adopt(node, m.take)
	for i := range m.devices {
		m.devices[i].ready = true
	}
	return m, func() {
		if err := m.poll(); err != nil {
			tb.Fatal(err)
		}
	}
}

func TestRepliesBecomeReadingsWithoutAllocation(t *testing.T) {
	m, poll := pollRig(t, []byte{0x80, 0xE8})
	for range 300 {
		poll()
	}
	if n := testing.AllocsPerRun(100, poll); n != 0 {
		t.Errorf("a poll allocates %v times", n)
	}
	cell, sensor := m.Readings.Cells[415], m.Readings.Sensors[447]
	sensorIsRight := sensor.Status == rack.Good && (sensor.Value+5)/10 == 281
	if cell != rack.Measured(3300*rack.Millivolt, 0) || !sensorIsRight || len(m.faults.All()) > 0 {
		t.Errorf("the last cell is %+v and the last sensor %+v, with the faults %v", cell, sensor, m.faults.All())
	}
}

func TestNoResultIsNeverANumber(t *testing.T) {
	m, poll := pollRig(t, []byte{0xFF, 0xFF})
	if poll(); m.Readings.Cells[0].Status != rack.Unread || m.devices[0].suspect {
		t.Errorf("straight after GO, a blank makes cell 1 %+v", m.Readings.Cells[0])
	}
	blanks := &link.Reply{Data: slices.Repeat([]byte{0xFF}, 26)}
	m.takeCellReply(&m.devices[0], &exchange{poll: m.polls, patient: true}, blanks)
	if m.Readings.Cells[0].Status != rack.NoResult || !m.devices[0].suspect {
		t.Errorf("cell 1 is %+v", m.Readings.Cells[0])
	}
}

// BenchmarkPoll builds one poll, and parses, checks and converts its replies: 416 cells and 64 multiplexers.
func BenchmarkPoll(b *testing.B) {
	_, poll := pollRig(b, []byte{0x80, 0xE8})
	for range 300 {
		poll()
	}
	b.ReportAllocs()
	b.SetBytes(8 * (168 + 5 + unpi.Overhead))
	for b.Loop() {
		poll()
	}
}
