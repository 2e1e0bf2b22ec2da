package wireless_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	ms  = time.Millisecond
	sec = time.Second
	// spare is a register that every monitor has, and that only a reset clears.
	spare bq.Address = 0x034B
)

// setup is the emulated hardware, and what the settings say of it. Both begin as two BMUs of two monitors on a running network.
type setup struct {
	hardware emulator.Config
	wireless.Settings
	link.Shape
	commands *wbms.CommandSet
}

func starting(s *setup) {
	s.hardware.Running, s.MACs = false, []wbms.MAC{0x00124B00_00000001, 0x00124B00_00000002}
}
func single(s *setup) { s.Single = true }

func boards(bmus int, cells ...int) func(*setup) {
	return func(s *setup) {
		s.hardware.Topology = rack.Topology{BMUs: bmus, DeviceCells: cells}
		s.Topology, s.Nodes = s.hardware.Topology, bmus
	}
}

// rig is a link on emulated hardware whose air loses nothing. Its methods are for the task that run starts.
type rig struct {
	*testing.T
	*wireless.Link
	setup
	rack    *emulator.Rack
	loop    *clock.Loop
	cable   cable
	replies []link.Reply
	tag     link.Tag
}

func run(t *testing.T, test func(*rig), changes ...func(*setup)) {
	t.Helper()
	r := &rig{T: t, loop: clock.NewVirtual()}
	defer r.loop.Close()
	r.Settings, r.Chip, r.Faults, r.commands = wireless.DefaultSettings(), bq.BQ78706(), new(rack.Faults), wbms.EmulatorCommands()
	r.hardware = emulator.Config{Link: rack.Wireless, Chip: r.Chip, Seed: 1, Running: true}
	for _, change := range append([]func(*setup){boards(2, 8, 8)}, changes...) {
		change(&r.setup)
	}
	r.rack, r.cable.loop = emulator.New(r.loop, r.hardware), r.loop
	r.rack.Radio().SetLossless(true)
	r.Link = wireless.New(r.loop, r.openPort, r.Settings, r.commands, r.Shape)
	if err := r.loop.Do(t.Context(), func() error { r.loop.Sleep(sec); test(r); return nil }); err != nil {
		t.Fatal(err)
	}
}

func (r *rig) openPort() (p port.Port, err error) {
	r.cable.Port, err = r.rack.Line().Opener(r.Baud)()
	return &r.cable, err
}

func (r *rig) take(reply *link.Reply) {
	r.replies = append(r.replies, *reply)
	r.replies[len(r.replies)-1].Data = slices.Clone(reply.Data)
}

func (r *rig) open() error { return r.Open(r.take) }

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Errorf("at %v: %v", r.loop.Now(), err)
	}
}

func (r *rig) want(what string, got, want any) {
	r.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (r *rig) says(what string, got any, part string) {
	r.Helper()
	if !strings.Contains(fmt.Sprint(got), part) {
		r.Errorf("%s: got %q, want %q", what, fmt.Sprint(got), part)
	}
}

// do runs an exchange, and spells the first byte of each reply as "3=9 4=0".
func (r *rig) do(bmu rack.BMU, ops ...link.Op) string {
	r.Helper()
	r.replies = nil
	r.tag++
	r.must(r.Exchange(bmu, r.tag, ops))
	var parts []string
	for _, reply := range r.replies {
		parts = append(parts, fmt.Sprintf("%d=%d", reply.Device, reply.Data[0]))
	}
	slices.Sort(parts)
	return strings.Join(parts, " ")
}

func (r *rig) poll() string { return r.do(link.Every, link.Read(spare, 1)) }

const labelled = "1=1 2=2 3=3 4=4"

// label opens the link, and writes each monitor's number into it.
func (r *rig) label() {
	r.Helper()
	r.must(r.open())
	for d := range r.Topology.Devices() {
		r.do(r.Topology.BMUOf(rack.Device(d+1)), confirmed(d%r.Topology.BMUDevices()+1, byte(d+1)))
	}
}

func confirmed(monitor int, value byte) link.Op {
	op := link.Write(spare, value).On(monitor)
	op.Confirm = true
	return op
}

// serve polls, repairs and idles as the monitor driver does, and returns the last poll.
func (r *rig) serve(d time.Duration) string {
	for end := r.loop.Now().Add(d); r.loop.Now() < end; {
		r.poll()
		for b := range rack.BMU(r.Topology.BMUs) {
			if len(slices.DeleteFunc(slices.Clone(r.replies),
				func(x link.Reply) bool { return r.Topology.BMUOf(x.Device) != b+1 })) <
				r.Topology.BMUDevices() {
				_, err := r.Repair(b + 1)
				r.must(err)
			}
		}
		r.must(r.Idle(r.loop.Now().Add(30 * ms)))
	}
	return r.poll()
}

func (r *rig) report() (report rack.LinkReport) {
	r.Report(&report)
	return report
}

// cable is a port that can hold replies up, and lose or spoil what passes.
type cable struct {
	port.Port
	loop       *clock.Loop
	stallUntil rack.Instant
	// drops, if set, is shown the commands of each raw request, and spoils the bytes that arrive.
	drops  func([]bq.Frame) bool
	spoils func([]byte)
	// requests holds the commands of each raw request, and writes counts everything.
	requests [][]bq.Frame
	writes   int
}

func (c *cable) Read(p []byte, deadline rack.Instant) (int, error) {
	if c.loop.SleepUntil(min(deadline, c.stallUntil)); deadline < c.stallUntil {
		return 0, nil
	}
	n, err := c.Port.Read(p, deadline)
	if c.spoils != nil && n > 0 {
		c.spoils(p[:n])
	}
	return n, err
}

func (c *cable) Write(p []byte) error {
	c.writes++
	frame, _ := unpi.Decode(p) // what is no frame has no commands
	if _, data, ok := wbms.ParseRaw(frame); ok {
		var commands []bq.Frame
		for f, err := bq.Decode(data); err == nil; f, err = bq.Decode(data) {
			data, f.Data = data[f.Len():], slices.Clone(f.Data)
			commands = append(commands, f)
		}
		if c.requests = append(c.requests, commands); c.drops != nil && c.drops(commands) {
			return nil
		}
	}
	return c.Port.Write(p)
}
