package history

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// fixtureSnapshots are what every format's fixture holds: 70 s across a full
// hour with a trip in it, and after a step back of the clock, 2 s more.
func fixtureSnapshots() (all []*rack.Snapshot) {
	const step = rack.Step(190_730)
	for i := range 720 {
		s := &rack.Snapshot{
			Wall: epoch.Add(time.Duration(i%700-600) * rack.SnapshotPeriod), State: rack.Connected, CellStep: step,
			Current:  rack.Some(-80*rack.Ampere + rack.Current(i%7)*10*rack.Milliampere),
			Pack:     rack.Some(9900 * rack.Millivolt),
			Contacts: rack.Some(rack.Contacts{Contactors: rack.Contactors{Minus: true, Plus: true}, Interlock: true}),
			Limits: rack.Limits{
				Charge:    rack.Limit{Current: 140 * rack.Ampere},
				Discharge: rack.Limit{Current: 120 * rack.Ampere},
			},
			Estimate: rack.Estimate{SOC: rack.Some(61*rack.Percent - rack.Share(i))},
			Cells: []rack.CellState{
				{Voltage: rack.Some(step.Voltage(int32(17300 + i*i%11)))},
				{Voltage: rack.Some(step.Voltage(int32(17300 + 3*i))), Balancing: i%20 < 10},
				{Voltage: rack.Some(step.Voltage(17290))},
			},
			Sensors: []rack.SensorState{{Temperature: rack.Some(25*rack.Degree + rack.Temperature(i))}, {}},
		}
		if i%50 == 1 {
			s.Cells[2].Voltage = rack.Maybe[rack.Voltage]{}
		}
		if i >= 655 {
			s.State = rack.Tripped
		}
		if i == 655 {
			withEvent(raised(rack.Trip))(s)
			withEvent(rack.Event{Kind: rack.Commanded, State: rack.Tripped, Command: rack.Reset, Source: "127.0.0.1", Refusal: "the cause stands"})(s)
		}
		all = append(all, s)
	}
	return all
}

func fixtureDir(version int) string { return filepath.Join("testdata", fmt.Sprint("format", version)) }

// writeFixture leaves the last run's fragments unsealed, as a crash does.
func writeFixture(t *testing.T) {
	r := newRig(t, 0, 0)
	r.limits.flush = 20 * time.Second
	for i, s := range fixtureSnapshots() {
		if r.Recorder("rack1").Record(s); i%10 == 9 {
			r.settle()
		}
	}
	r.limits.flush = 0
	r.settle()
	path := databasePath(fixtureDir(formatVersion))
	r.must(os.CopyFS(filepath.Join(filepath.Dir(path), "samples"), os.DirFS(r.samplesFolder())))
	r.exec("VACUUM INTO ?", path)
}

// TestEveryFormatStaysReadable writes the fixture of a new format, to be committed. An older one is never written again.
func TestEveryFormatStaysReadable(t *testing.T) {
	if _, err := os.Stat(fixtureDir(formatVersion)); err != nil {
		writeFixture(t)
		t.Errorf("wrote %s; commit it", fixtureDir(formatVersion))
	}
	for version := 1; version <= formatVersion; version++ {
		r, dir := newRig(t, 3, 2), t.TempDir()
		r.must(os.CopyFS(dir, os.DirFS(fixtureDir(version))))
		reader, err := OpenReadOnly(dir)
		r.must(err)
		r.sent = fixtureSnapshots()
		wantSamples(t, reader, r.sent)
		for want, e := range map[string]Export{
			"2026-03-01T11:59:00.000Z,-79.94,3301.346,3642.371,3297.722,30.9,,,9.9,,61,140,120\n":                               {Resolution: Minute, Statistic: "max"},
			"2026-03-01T11:59:00.000Z,-80,3299.629,3299.629,3297.722,25,,,9.9,,60.9401,140,120\n":                               {Resolution: Hour, Statistic: "min"},
			"2026-03-01T12:00:05.500Z,rack1,alarm-raised,connected,cell-overvoltage,trip,2,,1,1,3.7,3.65,V,,,,,\n":              {Events: true},
			"2026-03-01T12:00:05.500Z,rack1,command,tripped,,,,,,,,,,,reset,127.0.0.1,the cause stands,\n":                      {Events: true},
			",-79.99,3299.82,3300.201,,25,,,9.9,,60.9999,140,120,connected,minus plus,whole,2\n2026-03-01T11:59:00.200Z,-79.98": {},
		} {
			e.Rack = "rack1"
			if got := string(export(t, reader, e)); !strings.Contains(got, want) {
				t.Errorf("format %d, %+v: no %q in\n%.600s", version, e, want, got)
			}
		}
		r.must(reader.Close())
		r.must(r.release())
		r.open(dir, r.limits)
		r.pass(time.Second)
		wantSamples(t, r.Reader, r.sent)
	}
}
