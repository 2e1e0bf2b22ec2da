package sunspec

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// group and point are the parts of SunSpec's model definitions that the tests use.
type group struct {
	Points []point
	Groups []group
}

type point struct {
	Name, Type, SF, Access, Mandatory string
	Size                              int
	Symbols                           []struct {
		Name  string
		Value uint32
	}
}

type decoded struct {
	point
	address int
	// text is the scaled number, the symbols or the string; "-" is "not implemented".
	text string
}

// decode reads a map knowing only the published definitions. A key is such as
// "802.V", or "805/3.7.CellV" for the seventh repeat in the third model 805. Model 804 is numbered from the second on.
func decode(t *testing.T, m []uint16) map[string]decoded {
	t.Helper()
	points := map[string]decoded{}
	at, modules, strs := 2, 0, 0
	for m[at] != 0xFFFF {
		var definition struct{ Group group }
		raw, err := os.ReadFile(testenv.Shared(t, fmt.Sprintf("data/sunspec/model_%d.json", m[at])))
		if err != nil || json.Unmarshal(raw, &definition) != nil {
			t.Fatalf("model %d: %v", m[at], err)
		}
		model, end := fmt.Sprint(m[at]), at+2+int(m[at+1])
		if m[at] == 805 {
			modules++
			model += fmt.Sprint("/", modules)
		}
		if m[at] == 804 {
			strs++
			if strs > 1 {
				model += fmt.Sprint("/", strs)
			}
		}
		take := func(prefix string, g group) {
			for _, p := range g.Points {
				points[prefix+"."+p.Name] = decoded{point: p, address: baseAddress + at}
				at += p.Size
			}
		}
		take(model, definition.Group)
		for n := 1; at < end; n++ {
			take(fmt.Sprint(model, ".", n), definition.Group.Groups[0])
		}
		if at != end {
			t.Fatalf("model %s ends at %d by its definition and at %d by its length", model, at, end)
		}
	}
	if m[0] != 0x5375 || m[1] != 0x6e53 || len(m) != at+2 || m[at+1] != 0 {
		t.Fatalf("the map starts with %04x and ends with %04x", m[:2], m[at:])
	}
	for key, p := range points {
		sf := 0
		if model, _, _ := strings.Cut(key, "."); p.SF != "" {
			sf = int(int16(m[points[model+"."+p.SF].address-baseAddress]))
		}
		p.text = render(p.point, m[p.address-baseAddress:][:p.Size], sf)
		points[key] = p
	}
	return points
}

func render(p point, registers []uint16, sf int) string {
	var n uint32
	var text []byte
	for _, r := range registers {
		n = n<<16 | uint32(r)
		text = append(text, byte(r>>8), byte(r))
	}
	value, absent := float64(n), uint32(1<<(16*p.Size)-1)
	switch p.Type {
	case "string":
		return strings.TrimRight(string(text), "\x00")
	case "int16", "sunssf", "pad":
		value, absent = float64(int16(n)), 0x8000
	}
	if n == absent {
		return "-"
	}
	var names []string
	for _, s := range p.Symbols {
		if (p.Type == "enum16" && n == s.Value) || (p.Type == "bitfield32" && n>>s.Value&1 == 1) {
			names = append(names, s.Name)
		}
	}
	switch {
	case names != nil:
		return strings.Join(names, " ")
	case sf < -10 || sf > 10:
		return "a value without a scale factor"
	}
	return fmt.Sprintf("%.*f", max(0, -sf), value*math.Pow10(sf))
}

// expect takes "key=text" entries, separated by semicolons or lines.
func expect(t *testing.T, points map[string]decoded, table string) {
	t.Helper()
	for _, entry := range strings.FieldsFunc(table, func(r rune) bool { return r == ';' || r == '\n' }) {
		key, want, _ := strings.Cut(strings.TrimSpace(entry), "=")
		if p, ok := points[key]; !ok || p.text != want {
			t.Errorf("%s is %q, want %q", key, p.text, want)
		}
	}
}

var first1 = identity{unit: 1, version: "v1.2.3", writable: true}

func TestMapFollowsTheDefinitions(t *testing.T) {
	m := encode(servetest.Snapshot("rack1"), first1)
	if len(m) != 2388 || mapSize(rack.Reference()) != 2388 {
		t.Errorf("%d registers, and mapSize says %d; want 2388", len(m), mapSize(rack.Reference()))
	}
	points := decode(t, m)
	// The cells add up to 416 x 3.2 + 0.0001 x 416 x 417 / 2 = 1339.8736 V.
	expect(t, points, `
		1.Mn=rackbms; 1.Md=rack controller; 1.Opt=emulated; 1.Vr=v1.2.3; 1.SN=rack1; 1.DA=1
		802.AHRtg=314.00; 802.WHRtg=418000; 802.WChaRteMax=186370; 802.WDisChaRteMax=209000
		802.SoC=61.50; 802.DoD=38.50; 802.SoH=97.00; 802.NCyc=123; 802.ChaSt=DISCHARGING; 802.LocRemCtl=REMOTE; 802.Hb=90
		802.Typ=LITHIUM_ION; 802.State=CONNECTED; 802.StateVnd=4; 802.Evt1=0; 802.EvtVnd1=0; 802.SetOp=CONNECT; 802.AlmRst=0
		802.V=1339.9; 802.A=-80.2; 802.W=-107500; 802.AChaMax=99.9; 802.ADisChaMax=157.0; 802.ReqW=-
		802.VMax=1489.2; 802.VMin=1123.2; 804.NCyc=123
		802.CellVMax=3.2416; 802.CellVMaxStr=1; 802.CellVMaxMod=8; 802.CellVMin=3.2001; 802.CellVMinMod=1; 802.CellVAvg=3.2209
		803.NStr=1; 803.NStrCon=1; 803.ModTmpMax=24.48; 803.ModTmpMaxMod=8; 803.ModTmpMin=20.01; 803.ModTmpMinMod=1
		803.ModTmpAvg=22.25
		803.StrVMax=1339.9; 803.StrVMin=1339.9; 803.StrVAvg=1339.9; 803.StrAMax=-80.2; 803.StrAMin=-80.2
		803.StrAAvg=-80.2; 803.NCellBal=1; 803.1.StrSoH=97.00
		803.1.StrNMod=8; 803.1.StrSt=STRING_ENABLED CONTACTOR_STATUS; 803.1.StrConFail=NO_FAILURE; 803.1.StrSoC=61.50
		803.1.StrA=-80.2; 803.1.StrCellVMax=3.2416; 803.1.StrCellVMinMod=1; 803.1.StrModTmpAvg=22.25; 803.1.StrDisRsn=NONE
		803.1.StrConSt=CONTACTOR_0 CONTACTOR_2; 804.ConSt=CONTACTOR_0 CONTACTOR_2; 804.St=STRING_ENABLED CONTACTOR_STATUS
		804.Idx=1; 804.NMod=8; 804.NCellBal=1; 804.SoC=61.50; 804.DoD=38.50; 804.SoH=97.00; 804.A=-80.2; 804.V=1339.9
		804.CellVMax=3.2416; 804.CellVMaxMod=8; 804.CellVAvg=3.2209; 804.ModTmpMin=20.01; 804.ModTmpMaxMod=8
		804.2.ModNCell=52; 804.2.ModSoC=-; 804.2.ModSoH=98.96; 804.2.ModCellVMax=3.2104; 804.2.ModCellVMaxCell=52
		804.2.ModCellVMin=3.2053; 804.2.ModCellVMinCell=1; 804.2.ModCellTmpMax=21.12; 804.2.ModCellTmpMin=20.57
		804.2.ModCellTmpMinCell=1
		805/5.StrIdx=1; 805/5.ModIdx=5; 805/5.NCell=52; 805/5.V=167.62; 805/5.SoH=97.40; 805/5.NCellBal=1; 805/4.NCellBal=0
		805/5.CellVMax=3.2260; 805/5.CellVMin=3.2209; 805/5.CellTmpMax=22.80; 805/5.CellTmpMaxCell=-; 805/5.CellTmpMin=22.25
		805/5.9.CellSt=CELL_IS_BALANCING; 805/5.10.CellSt=0`)
	for c := range 416 {
		sensor := c/13*14 + c%13 + 1
		expect(t, points, fmt.Sprintf("805/%d.%d.CellV=3.%d; 805/%[1]d.%[2]d.CellTmp=%.2[4]f", c/52+1, c%52+1, 2001+c, 20+float64(sensor)/100))
	}
	var open []string
	writable := newRackUnit(servetest.NewRack("rack1"), first1).points
	for key, p := range points {
		// SetInvState is unknown until the site controller writes it.
		absent, isPad := p.text == "-", p.Type == "pad"
		required := !isPad && p.Mandatory == "M" && p.Name != "SetInvState"
		if (isPad && !absent) || (required && absent) || strings.Contains(p.text, "scale factor") {
			t.Errorf("%s is %q", key, p.text)
		}
		point, isPoint := writable[p.address]
		if isPoint != (p.Access == "RW") {
			t.Errorf("%s has access %q", key, p.Access)
		}
		if point.set != nil {
			open = append(open, key)
		}
	}
	slices.Sort(open)
	if got := strings.Join(open, " "); got != "802.AlmRst 802.CtrlHb 802.SetInvState 802.SetOp 803.1.StrSetCon 804.SetCon" {
		t.Errorf("the writable points are %s", got)
	}
}

func TestUnknownIsNotImplemented(t *testing.T) {
	s := servetest.Snapshot("rack1")
	s.Cells[59].Voltage.Valid, s.Voltage.Valid = false, false
	s.Cells[0].Voltage.Value = -20 * rack.Millivolt
	s.Current.Value = 4000 * rack.Ampere
	expect(t, decode(t, encode(s, first1)), `
		805/2.8.CellV=-; 805/2.8.CellSt=-; 805/2.9.CellV=3.2061; 805/2.V=-; 805/2.CellVAvg=-; 805/3.V=167.08
		802.V=-; 802.W=-; 802.CellVAvg=-; 802.CellVMax=3.2416; 805/1.1.CellV=-; 802.CellVMin=-; 802.A=-`)

	servetest.Silence(s)
	points := decode(t, encode(s, first1))
	expect(t, points, "802.AChaMax=0.0; 802.ADisChaMax=0.0; 802.ChaSt=-; 804.St=-; 804.ConSt=-; 803.NStrCon=-; 802.CellVMaxMod=-; 803.StrVMaxStr=-")
	for key, p := range points {
		measured := slices.Contains([]string{"V_SF", "CellV_SF", "A_SF", "W_SF", "Tmp_SF", "ModTmp_SF", "SoC_SF", "DoD_SF"}, p.SF)
		if isLimit := p.Name == "VMax" || p.Name == "VMin"; measured && !isLimit && p.text != "-" {
			t.Errorf("%s of a silent rack is %s", key, p.text)
		}
	}
}

func TestAlarmsAndStates(t *testing.T) {
	for _, c := range []struct {
		state rack.State
		alarm rack.Alarm
		want  string
	}{
		{rack.Tripped, rack.Alarm{Code: rack.CellOvervoltage, Level: rack.Trip}, "802.Evt1=OVER_VOLT_ALARM; 804.Evt1=OVER_VOLT_ALARM; 803.1.StrEvt1=OVER_VOLT_ALARM; 802.EvtVnd1=1; 802.State=FAULT; 804.ConFail=STRING_FAULT; 803.1.StrDisRsn=FAULT; 802.SetOp=DISCONNECT"},
		{rack.Recovering, rack.Alarm{Code: rack.CellUndervoltage, Level: rack.Derate}, "802.Evt1=UNDER_VOLT_WARNING; 802.State=SOC PROTECTION"},
		{rack.LockedOut, rack.Alarm{Code: rack.Overtemperature, Level: rack.Lockout}, "802.Evt1=OVER_TEMP_ALARM; 802.State=FAULT; 802.StateVnd=7"},
		{rack.Standby, rack.Alarm{Code: rack.Undertemperature, Level: rack.Notify}, "802.Evt1=UNDER_TEMP_WARNING; 802.State=DISCONNECTED"},
		{rack.Tripped, rack.Alarm{Code: rack.Overcurrent, Level: rack.Trip, Value: 300}, "802.Evt1=OVER_CHARGE_CURRENT_ALARM"},
		{rack.Connected, rack.Alarm{Code: rack.Overcurrent, Level: rack.Derate, Value: -200}, "802.Evt1=OVER_DISCHARGE_CURRENT_WARNING"},
		{rack.Tripped, rack.Alarm{Code: rack.PrechargeFailed, Level: rack.Trip}, "802.Evt1=CONTACTOR_ERROR; 804.ConFail=PRECHARGE_FAILURE"},
		{rack.LockedOut, rack.Alarm{Code: rack.ContactorFault, Level: rack.Lockout}, "804.ConFail=CONTACTOR_FAILURE; 804.St=CONTACTOR_STATUS"},
		{rack.Starting, rack.Alarm{Code: rack.BMULost, Level: rack.Trip}, "802.Evt1=COMMUNICATION_ERROR; 802.EvtVnd2=4; 802.State=INITIALIZING"},
		{rack.Precharge, rack.Alarm{Code: rack.VoltageSpread, Level: rack.Notify}, "802.Evt1=VOLTAGE_IMBALANCE_WARNING; 802.State=INITIALIZING"},
		{rack.Asleep, rack.Alarm{Code: "not-yet-invented", Level: rack.Notify}, "802.Evt1=OTHER_WARNING; 802.State=DISCONNECTED"},
		{rack.Tripped, rack.Alarm{Code: rack.ControllerFault, Level: rack.Trip}, "802.Evt1=OTHER_ALARM; 802.EvtVnd2=65536; 802.Hb=-"},
	} {
		s := servetest.Snapshot("rack1")
		s.State, s.Alarms = c.state, []rack.Alarm{c.alarm}
		expect(t, decode(t, encode(s, first1)), c.want)
	}
}

func TestScalesAndSign(t *testing.T) {
	s := servetest.Snapshot("a-name-of-more-than-thirty-two-ö-bytes")
	s.Voltage, s.Current = rack.Some(1518*rack.Volt), rack.Some(600*rack.Ampere)
	expect(t, decode(t, encode(s, identity{dischargePositive: true})),
		"802.V=1518.0; 802.A=-600.0; 804.A=-600.0; 802.W=-910800; 802.ChaSt=CHARGING; 802.LocRemCtl=LOCAL; 1.SN=a-name-of-more-than-thirty-two-")

	s.Topology = rack.Topology{BMUs: 1, DeviceCells: []int{16}}
	s.Cells, s.Sensors, s.Condition = s.Cells[:16], nil, nil
	s.Rating.Capacity, s.Rating.MaxCharge, s.Rating.MaxDischarge = 2500*rack.MilliampereHour, 2*rack.Ampere, 5*rack.Ampere
	s.Voltage, s.Current = rack.Some(51210*rack.Millivolt), rack.Some(-1250*rack.Milliampere)
	expect(t, decode(t, encode(s, first1)), "802.WHRtg=128.00; 802.V=51.21; 802.A=-1.25; 802.W=-64.0; 805/1.16.CellTmp=-; 802.SoH=-")
}

func TestLimitIsNeverRoundedUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		allowed := rack.Current(rapid.Int64Range(0, 600e6).Draw(t, "microamperes"))
		s := scale(rapid.IntRange(-2, 1).Draw(t, "scale"))
		step := rack.Current(math.Pow10(6 + int(s)))
		if shown := rack.Current(limit(rack.Limit{Current: allowed}, s)) * step; shown > allowed || allowed-shown >= step {
			t.Fatalf("%v reads as %v", allowed, shown)
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	s := servetest.Snapshot("rack1")
	b.ReportAllocs()
	for b.Loop() {
		encode(s, first1)
	}
}
