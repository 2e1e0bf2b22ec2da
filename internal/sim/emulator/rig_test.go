package emulator_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// stillPack has cell k at 3000 + k mV and sensor k at 20 + k/2 C, and notes what is drawn from it.
type stillPack struct {
	voltages     []rack.Voltage
	temperatures []rack.Temperature
	current      rack.Current
	drains       map[rack.Cell]rack.Current
}

var _ battery.Pack = (*stillPack)(nil)

func (p *stillPack) Advance(rack.Instant)                 {}
func (p *stillPack) SetCurrent(rack.Current)              {}
func (p *stillPack) Current() rack.Current                { return p.current }
func (p *stillPack) SetDrain(c rack.Cell, i rack.Current) { p.drains[c] = i }
func (p *stillPack) Voltages() []rack.Voltage             { return p.voltages }
func (p *stillPack) Temperatures() []rack.Temperature     { return p.temperatures }

func celsiusOf(sensor int) float64 { return 20 + float64(sensor)/2 }

// rig is a rack and a host that knows only raw frames.
type rig struct {
	*testing.T
	*emulator.Rack
	loop *clock.Loop
	pack *stillPack
	// send takes monitor commands to BMU 1, or to the chain, and returns the responses.
	send func(commands []byte) []byte
}

func oneBoard(link rack.LinkKind) emulator.Config {
	t := rack.Reference()
	t.BMUs = 1
	return emulator.Config{Link: link, Chip: bq.BQ78706(), Topology: t, Seed: 1}
}

// run calls test as a task on the rack's loop. It must not call Fatal.
func run(t *testing.T, c emulator.Config, test func(*rig)) {
	t.Helper()
	r := &rig{T: t, loop: clock.NewVirtual(), pack: &stillPack{drains: map[rack.Cell]rack.Current{}}}
	defer r.loop.Close()
	for k := range c.Topology.Cells() {
		r.pack.voltages = append(r.pack.voltages, rack.Voltage(3001+k)*rack.Millivolt)
	}
	for k := range c.Topology.Sensors() {
		r.pack.temperatures = append(r.pack.temperatures, rack.Of(celsiusOf(k+1), rack.Degree))
	}
	c.Replay, c.Running = r.pack, true
	r.Rack = emulator.New(r.loop, c)
	r.must(r.loop.Do(t.Context(), func() error {
		test(r)
		return nil
	}))
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Error(err)
	}
}

// start wakes and addresses the monitors of a chain without a bridge, or of wireless BMU 1, and starts their converters.
func (r *rig) start() {
	c := r.Config()
	if c.Link == rack.Wireless {
		r.loop.Sleep(time.Second) // for the node to join, and wake its base
		r.send = func(commands []byte) []byte {
			r.loop.Sleep(100 * time.Microsecond)
			return r.StackOf(0).Run(r.loop.Now(), commands, nil)
		}
	} else {
		p, err := r.Line().Opener(1_000_000)()
		r.must(err)
		r.must(p.Pulse(c.Chip.Pings.Wake.Nominal()))
		r.send = func(commands []byte) []byte {
			r.must(p.Write(commands))
			if commands[0]&0x10 != 0 {
				r.loop.Sleep(time.Duration(len(commands)) * 10 * time.Microsecond)
				return nil
			}
			reply := make([]byte, 4096)
			n, err := p.Read(reply, r.loop.Now().Add(10*time.Millisecond))
			r.must(err)
			return reply[:n]
		}
	}
	r.loop.Sleep(50 * time.Millisecond)
	r.do("D0 0309 01; D0 0306 00; 90 00 0309 20")
	r.loop.Sleep(100 * time.Millisecond)
	for i := range 8 {
		r.do("D0 %04X 00", 0x0343+i)
	}
	r.do("D0 0309 01")
	for address := range c.Topology.Devices() {
		r.do("D0 0306 %02X", address)
	}
	r.do("90 %02X 0308 01", c.Topology.Devices()-1)
	for i := range 8 {
		r.do("C0 %04X 00", 0x0343+i)
	}
	if c.Chip == bq.BQ79616() {
		r.do("D0 030A 01")
		r.loop.Sleep(2 * time.Millisecond)
		r.do("D3 000E 12 12 12 12; D0 030D 06")
	} else {
		r.do("D3 001E 09 09 09 09; D0 0311 05")
	}
	r.loop.Sleep(10 * time.Millisecond)
}

// do sends commands that are given without their CRCs, and returns the last one's responses.
func (r *rig) do(format string, args ...any) (reply []byte) {
	for command := range strings.SplitSeq(fmt.Sprintf(format, args...), ";") {
		p, err := hex.DecodeString(strings.ReplaceAll(command, " ", ""))
		r.must(err)
		crc := bq.CRC(p)
		reply = r.send(append(p, byte(crc), byte(crc>>8)))
	}
	return reply
}

// word reads a result, or gives -1 for silence.
func (r *rig) word(address, register int) int {
	reply := r.do("80 %02X %04X 01", address, register)
	if len(reply) != 8 || bq.CRC(reply) != 0 {
		return -1
	}
	return int(reply[4])<<8 | int(reply[5])
}

func (r *rig) millivolts(address, channel int) float64 {
	return float64(r.word(address, 0x0598-2*channel)) / 10
}

func (r *rig) ratio(address, pin int) float64 {
	return float64(r.word(address, 0x05A6+2*pin)) / 20000
}

func (r *rig) selectChannel(n int) {
	level := func(bit int) int { return 5 - n>>bit&1 }
	r.do("D1 0022 %02X %02X; D0 0311 05", level(0)|level(1)<<3, level(2))
}

func ohms(ratio float64) float64 { return ratio / (1 - ratio) * 10000 }

// celsius applies the polynomial of a board's design guide.
func celsius(link rack.LinkKind, ratio float64) (t float64) {
	terms := []float64{-2.720252e2, 5.256220e-2, -3.442327e-6, 1.370186e-10, -2.227207e-15}
	if link == rack.Wireless {
		terms = []float64{-2.691712e2, 5.062889e-2, -3.099051e-6, 1.153395e-10, -1.746912e-15}
	}
	for _, a := range slices.Backward(terms) {
		t = t*ohms(ratio) + a
	}
	return t
}

func (r *rig) near(what string, got, want, within float64) {
	r.Helper()
	if !(got >= want-within && got <= want+within) {
		r.Errorf("%s is %.6g, want %.6g within %v", what, got, want, within)
	}
}
