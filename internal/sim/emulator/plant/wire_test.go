package plant

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/simonvetter/modbus"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// serve runs a bench in real time until the test ends, and returns the address of one of its lines.
func (b *bench) serve(t *testing.T, l *line.Line) string {
	ctx, stop := context.WithCancel(t.Context())
	address, err := l.Serve(ctx, "tcp://127.0.0.1:0")
	stopped := make(chan struct{})
	go func() { b.loop.Run(ctx); close(stopped) }()
	t.Cleanup(func() { stop(); <-stopped })
	if err != nil {
		t.Fatal(err)
	}
	return address
}

func TestAnIndependentClientWorksTheModule(t *testing.T) {
	for scheme, baud := range map[string]int{"tcp": 0, "rtuovertcp": 115200} {
		t.Run(scheme, func(t *testing.T) {
			b := newBench(t, clock.NewReal(), Config{Devices: Devices{Module: iomodule.Config{Baud: baud}}})
			address := scheme + strings.TrimPrefix(b.serve(t, b.ModuleLine()), "tcp")
			c, err := modbus.NewClient(&modbus.ClientConfiguration{URL: address, Timeout: 20 * time.Second})
			if err == nil {
				err = c.Open()
			}
			if err != nil {
				t.Fatal(err)
			}
			defer c.Close()
			err = errors.Join(
				c.WriteRegisters(0x1120, []uint16{60_000}), c.WriteCoils(1, []bool{true, false, true}), c.WriteCoil(0, true))
			timeout, timeoutErr := c.ReadRegister(0x1120, modbus.HOLDING_REGISTER)
			coils, coilsErr := c.ReadCoils(0, 5)
			err = errors.Join(err, timeoutErr, coilsErr)
			if err != nil || timeout != 60_000 || !slices.Equal(coils, []bool{true, true, false, true, false}) {
				t.Fatalf("read %d and %v: %v", timeout, coils, err)
			}
			want, inputs := []bool{true, true, false, true}, []bool(nil)
			for i := 0; i < 2000 && err == nil && !slices.Equal(inputs, want); i++ {
				inputs, err = c.ReadDiscreteInputs(0, 4)
			}
			if !slices.Equal(inputs, want) {
				t.Errorf("the inputs are %v: %v", inputs, err)
			}
			_, err = c.ReadRegister(0, modbus.INPUT_REGISTER)
			beyond := c.WriteCoil(16, true)
			if !errors.Is(err, modbus.ErrIllegalFunction) || !errors.Is(beyond, modbus.ErrIllegalDataAddress) {
				t.Errorf("the refusals are %v and %v", err, beyond)
			}
		})
	}
}

func TestTheWatchdogIsOffUntilItIsSet(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{}).connect()
	b.loop.RunFor(time.Minute)
	p, _ := b.ModuleLine().Opener(0)()
	if err := p.Write([]byte{0, 1, 0, 0, 0, 6, 1, 6, 0x11, 0x20, 0x01, 0xF4}); err != nil {
		t.Fatal(err)
	}
	if b.loop.RunFor(500 * ms); !b.Connected() {
		t.Error("it opened early")
	}
	if b.loop.RunFor(openTime); b.Closed() != (rack.Contactors{}) {
		t.Errorf("the contactors are %+v", b.Closed())
	}
}

func TestTheSensorSendsItsResultsAsSlcanText(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{Devices: Devices{Sensor: currentsensor.Config{Noise: rack.Microampere}}})
	b.SetSensorOffset(-1500 * rack.Milliampere)
	p, _ := b.SensorLine().Opener(0)()
	if err := p.Write([]byte("S6\rO\r")); err != nil {
		t.Fatal(err)
	}
	b.loop.RunFor(50 * ms)
	text := make([]byte, 1000)
	n, _ := p.Read(text, 0)
	// -1500 mA is FFFFFA24, and 1000 V is 000F4240 mV. The open U3 sets 0x40 in all, and 0x20 in its own.
	want := "\r\rt52160041FFFFFA24\rt52260141000F4240\rt5236024100000000\rt5246036100000000\rt52160042FFFFFA24\r"
	if string(text[:n]) != want {
		t.Errorf("got %q", text[:n])
	}
}
