package bench

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/wbms"
)

var registerLinks = map[string]emulator.Config{
	"wireless":         {Link: rack.Wireless, Topology: boards(2)},
	"wireless bq79616": {Link: rack.Wireless, Chip: bq.BQ79616(), Topology: shape(2, 8, 13, 13, 13, 13)},
	"ring":             {Link: rack.Chain, Topology: boards(2)},
	"open chain":       {Link: rack.Chain, Topology: boards(2), Open: true},
	"no bridge":        {Link: rack.Chain, Topology: boards(2), MonitorBase: true},
	"bq79616 base":     {Link: rack.Chain, Chip: bq.BQ79616(), Topology: shape(2, 8, 13, 13, 13, 13), MonitorBase: true, Open: true},
}

func (r *rig) write(word string, devices ...rack.Device) {
	r.t.Helper()
	r.session(func(s *Session) error {
		changes, err := ParseChanges(s.Chip, []string{word})
		if devices == nil {
			devices = s.Devices
		}
		if err == nil {
			_, err = s.Write(devices, changes[0])
		}
		r.target.Loop.Sleep(100 * time.Millisecond)
		return err
	})
}

// expect reads the first byte of a register from every monitor, in a session of its own.
func (r *rig) expect(name string, want ...byte) {
	r.t.Helper()
	var got []byte
	r.session(func(s *Session) error {
		span, _ := ParseSpan(s.Chip, name)
		replies, err := s.Read(s.Devices, span.Address, 1)
		for _, d := range s.Devices {
			got = append(got, replies[d]...)
		}
		return err
	})
	if !slices.Equal(got, want) {
		r.t.Errorf("%s reads % X, want % X", name, got, want)
	}
}

func TestALaterSessionSeesWhatWasWritten(t *testing.T) {
	for name, c := range registerLinks {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c)
			r.write("FAULT_MSK1=0x01")
			r.write("FAULT_MSK1=0x40", 7)
			r.write("FAULT_MSK1.SYS=1")
			r.write("OTP_ECC_DATAIN1=9", 1, 8)
			// The bridge shuts itself down meanwhile, and the monitors do not.
			r.target.Loop.RunFor(3 * time.Minute)
			if c.Link == rack.Chain && !c.Open {
				r.SetCut(3, true)
			}
			r.expect("FAULT_MSK1", 3, 3, 3, 3, 3, 3, 0x42, 3)
			r.expect("OTP_ECC_DATAIN1", 9, 0, 0, 0, 0, 0, 0, 9)
		})
	}
}

func TestOnlyTheSilentAreWoken(t *testing.T) {
	for _, name := range []string{"wireless", "open chain", "ring"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, registerLinks[name])
			r.write("FAULT_MSK1=5")
			r.write("CONTROL1.GOTO_SHUTDOWN=1", 7, 8)
			r.expect("FAULT_MSK1", 5, 5, 5, 5, 5, 5, 0, 0)
		})
	}
}

func TestSleepAndWake(t *testing.T) {
	for name, c := range registerLinks {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c)
			modes := func(want chip.Mode) {
				for d := range rack.Device(8) {
					if got := r.Chip(d + 1).Mode(r.target.Loop.Now()); got != want {
						t.Errorf("device %d is in mode %d, want %d", d+1, got, want)
					}
				}
			}
			r.session((*Session).Sleep)
			modes(chip.Shutdown)
			for _, woken := range []bool{true, false} {
				r.session(func(s *Session) error {
					if s.Woken != woken || len(s.Devices) != 8 {
						t.Errorf("woken is %v, with devices %v", s.Woken, s.Devices)
					}
					return nil
				})
				modes(chip.Active)
			}
		})
	}
}

func TestTheNetworkIsStartedOnlyIfItIsNotRunning(t *testing.T) {
	r := newRig(t, registerLinks["wireless"])
	reset, _ := wbms.EmulatorCommands().Request(wbms.Reset, nil)
	if err := r.try(func() error {
		p, err := r.target.Open()
		if err == nil {
			err = p.Write(reset.Frame)
			r.target.Loop.Sleep(time.Second)
			p.Close()
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	r.target.Wireless.MACs = []wbms.MAC{r.Radio().MAC(1), r.Radio().MAC(2)}
	r.write("FAULT_MSK1=5", 5)
	r.expect("FAULT_MSK1", 0, 0, 0, 0, 5, 0, 0, 0)
}

func TestBridge(t *testing.T) {
	newRig(t, registerLinks["ring"]).session(func(s *Session) error {
		got, err := s.Read([]rack.Device{Bridge}, 0x2001, 1)
		if !slices.Equal(got[Bridge], []byte{0x14}) {
			t.Errorf("DEV_CONF1 reads % X, and TI's note says 14", got[Bridge])
		}
		return err
	})
}

func TestCANServesItsResultsAndRefusesTheRest(t *testing.T) {
	r := newRig(t, emulator.Config{Link: rack.CAN, Topology: boards(2)})
	r.ForceVoltage(64, rack.Some(3*rack.Volt))
	r.session(func(s *Session) error {
		cell, _ := s.Chip.Register("VCELL12")
		got, err := s.Read(s.Devices, cell.Address, 2)
		if volts, _ := cell.Value(got[5]); volts < 2.997 || volts > 3.003 {
			t.Errorf("cell 12 of device 5 reads %v", volts)
		}
		_, read := s.Read(s.Devices, 0x030A, 1)
		_, write := s.Write(s.Devices, Change{Address: 0x030A, Data: []byte{1}})
		for _, refusal := range []error{read, write, s.Sleep()} {
			if !errors.Is(refusal, errCAN) {
				t.Error(refusal)
			}
		}
		return err
	})
}

func TestOneTimeProgrammingIsRecognised(t *testing.T) {
	for word, refused := range map[string]bool{
		"CONTROL2.PROG_GO=1": true, "CONTROL2=0x09": true, "0x0300=0": true, "OTP_PROG_UNLOCK2=1": true,
		"0x0309=00 08": true, "0x02FF=00 02": true, "0x030B=1": true, "0x0352=0x7E": true,
		"CONTROL2=1": false, "CONTROL2.PROG_GO=0": false, "OTP_ECC_DATAIN1=8": false,
	} {
		changes, err := ParseChanges(bq.BQ78706(), []string{word})
		if err != nil || errors.Is(changes[0].CheckOTP(bq.Chips()...), ErrOTP) != refused {
			t.Errorf("%s: %v, want refused %v", word, err, refused)
		}
	}
}
