package chain_test

import (
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// spare is a register that every monitor has, and that only a reset clears.
const spare bq.Address = 0x034B

// layout is a chain of BMUs with two monitors each.
type layout struct {
	chip         *bq.Chip
	base, wiring string
}

var ring = layout{bq.BQ78706(), chain.Bridge, chain.Ring}

func eachLayout(t *testing.T, wirings []string, test func(*testing.T, layout)) {
	t.Helper()
	for _, chip := range bq.Monitors() {
		for _, base := range []string{chain.Bridge, chain.MonitorBase} {
			for _, wiring := range wirings {
				t.Run(chip.Name+"/"+base+"/"+wiring, func(t *testing.T) { test(t, layout{chip, base, wiring}) })
			}
		}
	}
}

var everyWiring = []string{chain.Ring, chain.North, chain.South}

// rig is a link on emulated hardware. Its methods are for the task that run starts.
type rig struct {
	*testing.T
	*chain.Link
	hardware *emulator.Rack
	loop     *clock.Loop
	cable    *cable
	faults   rack.Faults
	shape    link.Shape
	replies  map[rack.Device][]byte
}

// run calls test with a link, not yet open, that expects so many BMUs where there are so many.
func run(t *testing.T, l layout, expected, actual int, test func(*rig), changes ...func(*chain.Settings)) {
	t.Helper()
	r := &rig{T: t, loop: clock.NewVirtual(), replies: map[rack.Device][]byte{}}
	defer r.loop.Close()
	topology := rack.Topology{BMUs: actual, DeviceCells: []int{8, 8}}
	r.hardware = emulator.New(r.loop, emulator.Config{
		Link: rack.Chain, Chip: l.chip, Topology: topology, Seed: 1,
		MonitorBase: l.base == chain.MonitorBase, Open: l.wiring != chain.Ring, FromSouth: l.wiring == chain.South,
	})
	settings := chain.DefaultSettings()
	settings.Base, settings.Wiring = l.base, l.wiring
	for _, change := range changes {
		change(&settings)
	}
	topology.BMUs = expected
	r.shape = link.Shape{Topology: topology, Chip: l.chip, Faults: &r.faults}
	r.cable = &cable{loop: r.loop}
	r.Link = chain.New(r.loop, r.openPort, settings, r.shape)
	if err := r.loop.Do(t.Context(), func() error { test(r); return nil }); err != nil {
		t.Fatal(err)
	}
}

func (r *rig) openPort() (port.Port, error) {
	p, err := r.hardware.Line().Opener(chain.Baud)()
	r.cable.Port = p
	return r.cable, err
}

func (r *rig) open() error {
	return r.Open(func(reply *link.Reply) { r.replies[reply.Device] = slices.Clone(reply.Data) })
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Errorf("at %v: %v", time.Duration(r.loop.Now()), err)
	}
}

// label opens the link, and writes each monitor's number into it.
func (r *rig) label() {
	r.Helper()
	r.must(r.open())
	for d := 1; d <= r.shape.Topology.Devices(); d++ {
		r.must(r.Exchange(r.shape.Topology.BMUOf(rack.Device(d)), 0, []link.Op{link.Write(spare, byte(d)).On((d-1)%2 + 1)}))
	}
	r.loop.Sleep(10 * time.Millisecond)
}

// poll does what the monitor driver does for a while, and returns each device's last label:
// 0 after a reset, and -1 if it is silent.
func (r *rig) poll(d time.Duration) (labels []int) {
	r.Helper()
	misses := 0
	for end := r.loop.Now().Add(d); ; {
		clear(r.replies)
		r.must(r.Exchange(link.Every, 0, []link.Op{link.Read(spare, 1)}))
		labels = slices.Repeat([]int{-1}, r.shape.Topology.Devices())
		for device, data := range r.replies {
			labels[device-1] = int(data[0])
			if data[0] != 0 && data[0] != byte(device) {
				r.Errorf("device %d is taken for device %d", data[0], device)
			}
		}
		if r.loop.Now() >= end || r.Failed() {
			return labels
		}
		misses++
		if !slices.Contains(labels, -1) {
			misses = 0
		}
		if misses >= 2 {
			_, err := r.Repair(1)
			r.must(err)
		}
		r.must(r.Idle(r.loop.Now().Add(45 * time.Millisecond)))
	}
}

func (r *rig) expect(when string, after time.Duration, want ...int) {
	r.Helper()
	if got := r.poll(after); !slices.Equal(got, want) {
		r.Errorf("%s the labels are %v, want %v", when, got, want)
	}
}

// cable is a port that can hold bytes up, and lose frames.
type cable struct {
	port.Port
	loop *clock.Loop
	// Nothing arrives from stallFrom until stallUntil.
	stallFrom, stallUntil rack.Instant
	drops                 func(bq.Frame) bool
	// spoils, if set, may change the bytes that arrive.
	spoils func([]byte)
	// sent holds each command, and pulses the length of each ping.
	sent   []command
	pulses []time.Duration
}

func (c *cable) Read(p []byte, deadline rack.Instant) (int, error) {
	if now := c.loop.Now(); now >= c.stallFrom && now < c.stallUntil {
		c.loop.SleepUntil(min(deadline, c.stallUntil))
		if deadline < c.stallUntil {
			return 0, nil
		}
	}
	n, err := c.Port.Read(p, deadline)
	if c.spoils != nil && n > 0 {
		c.spoils(p[:n])
	}
	return n, err
}

// command is a frame with the time at which it was written.
type command struct {
	bq.Frame
	at rack.Instant
}

func (c *cable) Pulse(d time.Duration) error {
	c.pulses = append(c.pulses, d)
	return c.Port.Pulse(d)
}

func (c *cable) Write(p []byte) error {
	var kept []byte
	for len(p) > 0 {
		n := max(bq.FrameLen(p[0]), 1)
		f, err := bq.Decode(p)
		if err == nil {
			f.Data = slices.Clone(f.Data)
			c.sent = append(c.sent, command{f, c.loop.Now()})
		}
		if err != nil || c.drops == nil || !c.drops(f) {
			kept = append(kept, p[:n]...)
		}
		p = p[n:]
	}
	return c.Port.Write(kept)
}
