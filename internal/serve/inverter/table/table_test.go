package table

import (
	"encoding/binary"
	"encoding/hex"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

func load(tb testing.TB, name string, d Dialect) *Table {
	tb.Helper()
	t, err := Load(name, d)
	if err != nil {
		tb.Fatal(err)
	}
	return t
}

// sent returns every frame of a table, as candump writes them.
func sent(t *Table, b *battery.Battery) (frames []string) {
	for _, f := range t.Frames {
		frame, _ := f.Encode(b, 0)
		frames = append(frames, frame.String())
	}
	return frames
}

func wantFrames(t *testing.T, got []string, want string) {
	t.Helper()
	for frame := range strings.FieldsSeq(want) {
		if !slices.ContainsFunc(got, func(g string) bool { return strings.HasPrefix(g, frame) }) {
			t.Errorf("%s is not among %v", frame, got)
		}
	}
}

func reference(edit func(*rack.Snapshot)) *battery.Battery {
	s := servetest.Snapshot("rack1")
	if edit != nil {
		edit(s)
	}
	return battery.OfRack(s, 0)
}

func describe(d Decoded) string {
	parts := []string{d.Summary}
	for _, v := range d.Values {
		parts = append(parts, v.Name+" "+v.Text)
	}
	return strings.Join(parts, "; ")
}

func limits(chargeV, chargeA, dischargeA, dischargeV float64) func(*rack.Snapshot) {
	return func(s *rack.Snapshot) {
		s.Limits = rack.Limits{
			Charge:        rack.Limit{Current: rack.Of(chargeA, rack.Ampere)},
			Discharge:     rack.Limit{Current: rack.Of(dischargeA, rack.Ampere)},
			ChargeVoltage: rack.Of(chargeV, rack.Volt), DischargeVoltage: rack.Of(dischargeV, rack.Volt),
		}
	}
}

func charge(soc, soh rack.Share) func(*rack.Snapshot) {
	return func(s *rack.Snapshot) {
		s.Estimate.SOC.Value, s.Condition.SOH.Value = soc*rack.Percent, soh*rack.Percent
	}
}

func measured(volts, amps, celsius float64) func(*rack.Snapshot) {
	return func(s *rack.Snapshot) {
		s.Voltage.Value, s.Current.Value = rack.Of(volts, rack.Volt), rack.Of(amps, rack.Ampere)
		s.Sensors = []rack.SensorState{{Temperature: rack.Some(rack.Of(celsius, rack.Degree))}}
	}
}

// Each case restates the "meaning" column of its row, as what is decoded and as the rack that sends it.
func TestRealFrames(t *testing.T) {
	hv := load(t, "pylontech-hv", Dialect{Address: rack.Some(0)})
	lv, victron := load(t, "pylontech-lv", Dialect{}), load(t, "sma-victron", Dialect{Maker: "SHEnergy"})
	sixModules := func(s *rack.Snapshot) {
		s.Topology, s.Extremes = rack.Topology{BMUs: 6, DeviceCells: []int{15}}, rack.Extremes{}
	}
	cases := []struct {
		table   *Table
		meaning string
		rack    func(*rack.Snapshot)
	}{
		{hv, "from the inverter: measurements", nil},
		{hv, "from the inverter: system", nil},
		{hv, "address 0: limits; charge-voltage 426 V; discharge-voltage 336 V; charge-limit 25 A; discharge-limit 25 A", limits(426, 25, 25, 336)},
		{lv, "charge-voltage 53.2 V; charge-limit 480 A; discharge-limit 480 A; discharge-voltage 45 V", limits(53.2, 480, 480, 45)},
		{lv, "soc 88 %; soh 94 %", charge(88, 94)},
		{lv, "voltage 49.86 V; current -27 A; temperature 36.3 C", measured(49.86, -27, 36.3)},
		{lv, `protections none; alarms none; all-modules 6; text "PN"`, sixModules},
		{lv, "flags may-discharge, may-charge", nil},
		{lv, `maker "PYLON   "`, nil},
		{victron, "from the inverter: alive", nil},
		{victron, "charge-voltage 57.9 V; charge-limit 100 A; discharge-limit 195 A; discharge-voltage 46.4 V", limits(57.9, 100, 195, 46.4)},
		{victron, "soc 60 %; soh 100 %", charge(60, 100)},
		{victron, "voltage 52.17 V; current -30.1 A; temperature 23.5 C", measured(52.17, -30.1, 23.5)},
		{victron, "alarms none; warnings none", nil},
		{victron, `maker "SHEnergy"`, nil},
	}
	text, err := os.ReadFile(testenv.Shared(t, "data/frames/inverters.tsv"))
	rows := strings.Split(strings.TrimSpace(string(text)), "\n")[1:]
	if err != nil || len(rows) < len(cases) {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for i, c := range cases {
		columns := strings.Split(rows[i], "\t")
		id, _ := strconv.ParseUint(columns[1], 0, 32)
		data, _ := hex.DecodeString(strings.ReplaceAll(columns[3], " ", ""))
		logged := can.NewFrame(uint32(id), data...)
		logged.Extended = columns[2] == "29"
		if d, _ := c.table.Decode(logged); !strings.HasSuffix(describe(d), c.meaning) {
			t.Errorf("%v means %s, and is read as %s", logged, columns[5], describe(d))
		}
		if columns[4] == "inverter->battery" {
			if c.table.Match(&logged) == nil {
				t.Errorf("%v is no request", logged)
			}
			continue
		}
		// Two of the frames end in bytes that the protocol does not have.
		if length, longer := map[uint32]uint8{0x355: 4, 0x356: 6}[logged.ID]; longer {
			logged.Length = length
		}
		if frames := sent(c.table, reference(c.rack)); !slices.Contains(frames, logged.String()) {
			t.Errorf("%v is not among %v", logged, frames)
		}
	}
}

// The bytes are worked out from the protocol's document and servetest's rack.
func TestHighVoltageFrames(t *testing.T) {
	wantFrames(t, sent(load(t, "pylontech-hv", Dialect{}), reference(nil)), `
		00004211#57340E72C6043E61 00004221#2C3AE02B17790E6F 00004231#AA0C800CA0010100 00004241#DD04B004C0010100
		00004251#027B000000000000 00004261#95A489A220000100 00004271#DD04B00420000100 00004281#0000000000000000
		00004291#0000000000000000 00007321#A001200D33053A01 00007331#50594C4F4E544543 00007341#4800000000000000`)
}

func TestDialects(t *testing.T) {
	for want, d := range map[string]Dialect{
		"00004220#2C3AE02B17790E6F":                           {Address: rack.Some(0)},
		"0000422F#3A2C2BE079176F0E 0000733F#50594C4F4E544543": {Address: rack.Some(15), ByteOrder: "big"},
		"00004221#2C3AE02B1779527B":                           {DischargeLimit: "positive"},
		"00004221#2C3AE02BE7032206 00004211#5734DEFCC604":     {CurrentOffset: rack.Some[int64](0), DischargeLimit: "positive"},
		"00004221#2C3AE02BE703DEF9":                           {CurrentOffset: rack.Some[int64](0)},
		"00007331#4465796500000000 000042E1#4465796500000000": {Maker: "Deye", OptionalFrames: true},
		"00004231#AA0C800C9F010000":                           {CountFrom: rack.Some(0)},
	} {
		wantFrames(t, sent(load(t, "pylontech-hv", d), reference(nil)), want)
	}
}

func TestTripsAndSilence(t *testing.T) {
	trip := func(code rack.Code, value float64) func(*rack.Snapshot) {
		return func(s *rack.Snapshot) {
			s.State, s.Alarms = rack.Tripped, []rack.Alarm{{Code: code, Level: rack.Trip, Value: value}}
		}
	}
	const stopped = " 00004221#2C3AE02B30753075 00004281#AAAA 351#2C3A00000000E02B 35C#0000"
	for want, edit := range map[string]func(*rack.Snapshot){
		"00004251#007B000000000200 359#02000000 35A#A5AAAA02AAAAAA02" + stopped: trip(rack.CellOvervoltage, 3.7),
		"00004251#007B000000000002 359#80000000 35A#A96AAA02AAAAAA02" + stopped: trip(rack.Overcurrent, -300),
		"00004251#007B008000000000 359#00080000 35A#A9AA6A02AAAAAA02" + stopped: trip(rack.ControllerFault, 0),
		"00004211#00003075E8030061 00004231#0000000000000000" + stopped:         servetest.Silence,
		"00004251#027B0000A0000000 359#00000800 35A#AAAAAA0269A6AA02": func(s *rack.Snapshot) {
			s.Alarms = []rack.Alarm{{Code: rack.Overtemperature, Level: rack.Derate}}
		},
		"00004251#09 00004281#00AA 35C#A000": func(s *rack.Snapshot) {
			s.State, s.Current.Value, s.Limits.Discharge.Current = rack.Recovering, 10*rack.Ampere, 0
		},
	} {
		var frames []string
		for _, name := range Shipped() {
			frames = append(frames, sent(load(t, name, Dialect{}), reference(edit))...)
		}
		wantFrames(t, frames, want)
	}
}

func TestEveryTripShows(t *testing.T) {
	for _, name := range Shipped() {
		table := load(t, name, Dialect{})
		quiet := sent(table, reference(nil))
		for _, alarm := range rack.AlarmTypes() {
			b := reference(func(s *rack.Snapshot) { s.Alarms = []rack.Alarm{{Code: alarm.Code, Level: rack.Trip}} })
			if slices.Equal(sent(table, b), quiet) {
				t.Errorf("%s says nothing of %s", name, alarm.Code)
			}
		}
	}
}

func TestValuesNeverWrapAndLimitsNeverGrow(t *testing.T) {
	hv, b := load(t, "pylontech-hv", Dialect{}), reference(nil)
	rapid.Check(t, func(t *rapid.T) {
		b.Current.Value = rack.Current(rapid.Int64Range(-1e11, 1e11).Draw(t, "current"))
		b.Limits.Discharge.Current = rack.Current(rapid.Int64Range(0, 1e10).Draw(t, "limit"))
		frame, overflow := hv.Frames[0].Encode(b, 0)
		got := (rack.Current(binary.LittleEndian.Uint16(frame.Data[2:])) - 30000) * rack.Ampere / 10
		want := min(max(b.Current.Value, -3000*rack.Ampere), 3553500*rack.Milliampere)
		near := func(c rack.Current) bool { return max(got-c, c-got) <= rack.Ampere/20 }
		if !near(want) || (overflow == nil && !near(b.Current.Value)) {
			t.Fatalf("%v is sent as %v, with %v", b.Current.Value, got, overflow)
		}
		frame, _ = hv.Frames[1].Encode(b, 0)
		got = (30000 - rack.Current(binary.LittleEndian.Uint16(frame.Data[6:]))) * rack.Ampere / 10
		if got < 0 || got > b.Limits.Discharge.Current {
			t.Fatalf("a limit of %v is sent as %v", b.Limits.Discharge.Current, got)
		}
	})
}

// The check values are those of the CRC catalogues.
func TestChecksums(t *testing.T) {
	for name, want := range map[string]uint16{"crc16-modbus": 0x4B37, "crc16-ccitt": 0x29B1, "crc8-j1850": 0x4B, "sum8": 0xDD, "xor8": 0x31} {
		if got := algorithms[name].sum([]byte("123456789")); got != want {
			t.Errorf("%s is %04X, want %04X", name, got, want)
		}
	}
}

func TestExample(t *testing.T) {
	table := load(t, Example, Dialect{})
	b := reference(func(s *rack.Snapshot) { s.Estimate.SOC.Valid = false })
	wantFrames(t, sent(table, b), "18B00001#34570322FFFF403C 18B10001#03E706223A2C2BE0 18B20001#040D0AAA005A 18B30001#41434D45202001")
	for count, want := range map[uint64]byte{1: 0x14, 15: 0xF4, 16: 0x04} {
		frame, _ := table.Frames[2].Encode(b, count)
		if frame.Data[0] != want || algorithms["crc16-modbus"].sum(frame.Data[:]) != 0 {
			t.Errorf("frame %d is %v", count, frame)
		}
		frame.Data[1] ^= 1
		if d, _ := table.Decode(frame); !strings.HasPrefix(d.Problem, "crc16-modbus should be") {
			t.Errorf("a damaged frame reads as %s", describe(d))
		}
	}
}

func TestOnlyOurAddressIsAsked(t *testing.T) {
	hv := load(t, "pylontech-hv", Dialect{Address: rack.Some(2)})
	for line, want := range map[string]string{
		"T00004200100": "measurements", "T00008202155": "sleep", "T000082021AA": "wake", "T00008201155": "",
		"T00004200101": "", "T000042000": "", "R000042008": "", "t200100": "", "T000042128" + strings.Repeat("0", 16): "",
	} {
		f, err := can.ParseLine([]byte(line))
		got := ""
		if request := hv.Match(&f); request != nil {
			got = request.Name
		}
		if err != nil || got != want {
			t.Errorf("%s is the request %q, want %q (%v)", line, got, want, err)
		}
	}
}

func BenchmarkEncodeAnswer(b *testing.B) {
	hv, s := load(b, "pylontech-hv", Dialect{}), servetest.Snapshot("rack1")
	for b.Loop() {
		now := battery.OfRack(s, 0)
		for _, f := range hv.Requests[0].Answers {
			_, _ = f.Encode(now, 0)
		}
	}
}
