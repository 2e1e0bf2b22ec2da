package soak_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// script is a fuzzer's input, which decides what becomes of each burst that the emulator sends.
type script struct {
	bytes []byte
	// forge rewrites a burst so that its checksums are still good.
	forge func(*script, []byte) []byte
	kept  []byte
}

func (s *script) take(n int) []byte {
	taken := make([]byte, n)
	s.bytes = s.bytes[copy(taken, s.bytes):]
	return taken
}

func (s *script) below(n int) int { return int(s.take(1)[0]) % n }

func (s *script) spoil(burst []byte) []byte {
	switch s.below(16) {
	case 1:
		return nil
	case 2:
		return slices.Concat(burst, burst)
	case 3:
		return append(s.take(s.below(40)), burst...)
	case 4:
		burst, s.kept = slices.Concat(s.kept, burst), slices.Clone(burst)
	case 5, 6, 7:
		return s.forge(s, burst)
	}
	return burst
}

func forgeResponses(s *script, burst []byte) (forged []byte) {
	for f, err := bq.Decode(burst); err == nil && f.IsResponse(); f, err = bq.Decode(burst) {
		switch burst = burst[f.Len():]; s.below(8) {
		case 1:
			f.Device = uint8(s.below(64))
		case 2:
			f.Register += bq.Address(s.below(9) - 4)
		case 3:
			f.Data = s.take(1 + s.below(40))
		case 4:
			f.Data = s.take(len(f.Data))
		case 5:
			forged = f.Append(forged)
		case 6:
			continue
		}
		forged = f.Append(forged)
	}
	return forged
}

func forgeHostFrames(s *script, burst []byte) (forged []byte) {
	for f, err := unpi.Decode(burst); err == nil; f, err = unpi.Decode(burst) {
		burst = burst[f.Len():]
		if reply, ok := wbms.ParseReply(f); ok && s.below(8) > 0 {
			if reply.Data = forgeResponses(s, reply.Data); s.below(4) == 0 {
				reply.Node = s.below(256)
			}
			forged = reply.Append(forged)
		} else {
			f.Payload = s.take(s.below(24))
			forged = f.Append(forged)
		}
	}
	return forged
}

func forgeCANFrames(s *script, burst []byte) []byte {
	for range s.below(30) {
		f := can.NewFrame(uint32(100*s.below(19)+s.below(27)), s.take(8-s.below(16)/15)...)
		burst = can.AppendLine(burst, &f)
	}
	return burst
}

type spoiledPort struct {
	port.Port
	*script
	waiting []byte
}

func (p *spoiledPort) Read(b []byte, deadline rack.Instant) (int, error) {
	for len(p.waiting) == 0 {
		n, err := p.Port.Read(b, deadline)
		if n == 0 || len(p.bytes) == 0 {
			return n, err
		}
		p.waiting = p.spoil(slices.Clone(b[:n]))
	}
	n := copy(b, p.waiting)
	p.waiting = p.waiting[n:]
	return n, nil
}

// fuzzLink lets anything arrive for a while. Afterwards every reading has to come back, and be right.
func fuzzLink(f *testing.F, racks []string, forge func(*script, []byte) []byte) {
	for seed := range byte(12) {
		input := make([]byte, 1500)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(input) // it never fails
		f.Add(seed, input)
	}
	f.Fuzz(func(t *testing.T, choice byte, input []byte) {
		s := &script{forge: forge}
		bench, r := onPort(t, scenarioOf(t, "bmus = 2\n"+balancing+racks[int(choice/2)%len(racks)], high), func(p port.Port) port.Port {
			return &spoiledPort{Port: p, script: s}
		})
		bench.Loop.RunFor(time.Duration(choice%2) * 2 * time.Second)
		s.bytes = input
		bench.Loop.RunFor(6 * time.Second)
		s.bytes = nil
		bench.Loop.RunFor(18 * time.Second)
		last := r.Snapshot()
		for i, c := range last.Cells {
			if off := c.Voltage.Value - bench.Voltages()[i]; !c.Voltage.Valid || max(off, -off) > 2400*rack.Microvolt {
				t.Fatalf("cell %d is %+v, with the alarms %.600v", i+1, c, last.Alarms)
			}
		}
		for i, x := range last.Sensors {
			if off := x.Temperature.Value - bench.Temperatures()[i]; !x.Temperature.Valid || max(off, -off) > rack.Degree/2 {
				t.Fatalf("sensor %d is %+v, with the alarms %.600v", i+1, x, last.Alarms)
			}
		}
	})
}

const sharedBar = "bus_bar = [{monitor = 1, channel = 8, shared = true}]\n"

func FuzzWirelessLink(f *testing.F) {
	fuzzLink(f, []string{"", sharedBar, sharedBar + `chip = "bq79616"`}, forgeHostFrames)
}

func FuzzChainLink(f *testing.F) {
	fuzzLink(f, []string{onChain, onChain + sharedBar, onChain + "chip = \"bq79616\"\nchain.base = \"monitor\""}, forgeResponses)
}

func FuzzCANLink(f *testing.F) {
	fuzzLink(f, []string{onCAN, onCAN + "hardware.running = true"}, forgeCANFrames)
}
