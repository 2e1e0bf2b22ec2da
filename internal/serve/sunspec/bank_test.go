package sunspec

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func startBank(t *testing.T, b *servetest.Bank) *Server {
	settings := DefaultSettings()
	settings.Listen, settings.AllowWrite = "127.0.0.1:0", []string{"127.0.0.1"}
	s, err := New(Options{Settings: settings, Racks: b.Racks(), Banks: []rack.BankHandle{b}})
	if err != nil {
		t.Fatal(err)
	}
	servetest.Run(t, s.Run)
	return s
}

// pymodbus walks the models, and the published definitions alone give them their meaning.
func TestBankAsAClientReadsIt(t *testing.T) {
	points := decode(t, servetest.PymodbusRead(t, startBank(t, servetest.NewBank()).Addr(), 4))
	expect(t, points, `
		1.SN=bank1; 1.Md=bank controller; 1.DA=4; 802.AHRtg=942.0; 802.State=CONNECTED; 802.Evt1=0; 802.SetOp=CONNECT
		802.V=1339.9; 802.A=-150.2; 802.AChaMax=179.9; 802.ADisChaMax=282.6; 802.VMax=1489.2; 802.VMin=1123.2; 802.SoC=61.50
		802.CellVMax=3.3000; 802.CellVMaxStr=2; 802.CellVMaxMod=2; 802.CellVMin=3.2001; 802.CellVMinStr=1; 802.NCyc=123
		803.NStr=3; 803.NStrCon=2; 803.NCellBal=3; 803.StrVMax=1340.0; 803.StrVMaxStr=2; 803.StrVMinStr=1
		803.StrAMax=-70.0; 803.StrAMaxStr=2; 803.StrAMin=-80.2; 803.StrAMinStr=1; 803.StrAAvg=-75.1
		803.2.StrSt=STRING_ENABLED CONTACTOR_STATUS; 803.2.StrA=-70.0; 803.2.StrConFail=NO_FAILURE
		803.3.StrSt=0; 803.3.StrConFail=STRING_FAULT; 803.3.StrDisRsn=FAULT; 803.3.StrEvt1=OVER_VOLT_ALARM
		804.Idx=1; 804/2.Idx=2; 804/2.A=-70.0; 804/2.2.ModCellVMaxCell=8; 804/3.Idx=3; 804/3.CellVMax=3.7000`)
}

func TestWhyARackIsOut(t *testing.T) {
	for reason, want := range map[rack.OutReason]string{
		rack.OutVoltage:      "804/3.ConFail=OUTSIDE_VOLTAGE_RANGE; 803.3.StrSt=STRING_ENABLED; 803.3.StrDisRsn=NONE",
		rack.OutDisconnected: "804/3.ConFail=STRING_NOT_ENABLED; 803.3.StrSt=0; 803.3.StrDisRsn=EXTERNAL",
		rack.OutWaiting:      "804/3.ConFail=NO_FAILURE; 803.3.StrSt=STRING_ENABLED",
	} {
		b := servetest.NewBank()
		b.Members[2].Change(func(s *rack.Snapshot) { s.State, s.Alarms = rack.Standby, nil })
		b.Edit = func(s *rack.BankSnapshot) { s.Members[2].Out = reason }
		expect(t, decode(t, encodeBank(b.Snapshot(), first1)), want)
	}
}

func TestBankCommands(t *testing.T) {
	b := servetest.NewBank()
	conn := servetest.Dial(t, startBank(t, b))
	points := decode(t, encodeBank(b.Snapshot(), first1))
	for _, c := range []struct {
		point string
		value int
		want  string
	}{
		{"802.SetOp", 1, ",,"},
		{"802.AlmRst", 1, ",,reset"},
		{"803.2.StrSetCon", 2, ",disconnect,"},
		{"804/2.SetCon", 1, ",connect,"},
		{"804/3.SetCon", 2, ",,disconnect"},
		{"802.SetOp", 2, "disconnect,disconnect,disconnect"},
		{"802.SetOp", 1, "connect,connect,"},
	} {
		request := fmt.Sprintf("04 06 %04x %04x", points[c.point].address, c.value)
		servetest.ModbusExchange(t, conn, request, request)
		var got []string
		for _, r := range b.Members {
			got = append(got, strings.TrimSuffix(strings.Join(r.Commands(), " "), " by modbus 127.0.0.1"))
		}
		if strings.Join(got, ",") != c.want {
			t.Errorf("%s = %d commanded %q, want %s", c.point, c.value, got, c.want)
		}
	}
}

func TestBanksHeartbeatServesItsRacks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := servetest.NewBank()
		s := &Server{status: part.NewStatus("sunspec", "", nil), settings: Settings{HeartbeatTimeout: 5 * time.Second}}
		s.units = newUnits(Options{Racks: b.Racks(), Banks: []rack.BankHandle{b}})
		go s.watchHeartbeats(t.Context())
		for beat := range uint16(10) {
			s.units[3].noteHeartbeat(beat)
			time.Sleep(time.Second)
		}
		during := b.Members[1].Fault(rack.HeartbeatLost)
		time.Sleep(5 * time.Second)
		if after := b.Members[1].Fault(rack.HeartbeatLost); during != "" || after == "" {
			t.Errorf("the fault is %q while the bank's heartbeat runs, and %q after", during, after)
		}
	})
}
