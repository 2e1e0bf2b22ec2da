// Package inverter tells an inverter, or power conversion system (PCS), the
// limits and the state of a rack or a bank. docs/inverters.md is its manual.
//
//	Snapshot -> battery -> table     -> CAN frames
//	                    -> powercube -> Modbus registers
//
// Each inverter runs on goroutines and a port of its own, so nothing on its bus can hold protection up.
//
// It may import rack, support, driver/port, part and modbustcp.
package inverter

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Options describes a site's inverters. The log may be nil.
type Options struct {
	Settings []Settings
	Racks    []rack.Handle
	Banks    []rack.BankHandle
	Log      *slog.Logger
}

// link carries a protocol.
type link interface {
	// run serves the inverter until the context ends, and then until it has the zero limits.
	run(ctx context.Context) error
	close() error
	// address says where the inverter is, or is to connect.
	address() string
}

// Inverter serves one inverter.
type Inverter struct {
	settings Settings
	// racks has the one rack, or the bank's.
	racks  []rack.Handle
	bank   rack.BankHandle
	link   link
	status *part.Status
	// stopping is set once the program is to end.
	stopping atomic.Bool
	silence  silence
	sleeper  sleeper
}

// New checks the settings and binds the listeners. It opens no CAN port. Call Run or Close on each inverter next.
func New(o Options) (all []*Inverter, err error) {
	lost := &lostInverters{details: map[string]map[*Inverter]string{}}
	for i, s := range o.Settings {
		v, err := newInverter(s, o, lost, fmt.Sprint("inverter ", i+1))
		if err != nil {
			for _, made := range all {
				_ = made.Close()
			}
			return nil, tomlfile.Under(tomlfile.Item("inverter", i), err)
		}
		all = append(all, v)
	}
	return all, nil
}

func newInverter(s Settings, o Options, lost *lostInverters, name string) (*Inverter, error) {
	v := &Inverter{settings: s, status: part.NewStatus(name, "opening "+s.Port, o.Log)}
	if i := slices.IndexFunc(o.Banks, func(b rack.BankHandle) bool { return b.Name() == s.Serves }); i >= 0 {
		v.bank, v.racks = o.Banks[i], o.Banks[i].Racks()
	} else if i := slices.IndexFunc(o.Racks, func(r rack.Handle) bool { return r.Name() == s.Serves }); i >= 0 {
		v.racks = o.Racks[i : i+1]
	} else {
		return nil, rack.BadSetting("serves", "there is no rack or bank %q", s.Serves)
	}
	t, err := s.load(v.design())
	if err != nil {
		return nil, err
	}
	v.sleeper = sleeper{requests: make(chan sleepRequest, 1), disconnected: map[string]bool{}}
	v.silence.all, v.silence.timeout = lost, powercubeTimeout
	if t != nil {
		v.link, v.silence.timeout, v.silence.mayBeMute = newCANLink(v, t), t.Timeout, t.MayBeMute
	} else if v.link, err = newModbusLink(v); err != nil {
		return nil, err
	}
	if s.Timeout.Valid {
		v.silence.timeout = s.Timeout.Value
	}
	return v, nil
}

func (v *Inverter) design() battery.Design {
	d := battery.Design{Name: v.settings.Serves}
	for _, r := range v.racks {
		s := r.Snapshot()
		d.Topology, d.Ratings = s.Topology, append(d.Ratings, s.Rating)
	}
	return d
}

// battery returns what is served, as it is now, for 0. Otherwise it returns that rack of it.
func (v *Inverter) battery(rackNumber int) (b *battery.Battery) {
	if rackNumber == 0 && v.bank != nil {
		b = battery.OfBank(v.bank.Snapshot(), v.settings.ModuleCells)
	} else {
		b = battery.OfRack(v.racks[max(rackNumber, 1)-1].Snapshot(), v.settings.ModuleCells)
	}
	if v.stopping.Load() {
		b.Stop()
	}
	return b
}

// String says what is served, how and where.
func (v *Inverter) String() string {
	return fmt.Sprintf("%s for %s at %s", v.settings.Protocol, v.settings.Serves, v.link.address())
}

// Addr returns where the inverter is, or is to connect.
func (v *Inverter) Addr() string { return v.link.address() }

// Health reports whether the port works. A silent inverter is an alarm of the racks, and no failure of the program.
func (v *Inverter) Health() rack.Health { return v.status.Health() }

// Close frees the listener of an inverter that will not be run.
func (v *Inverter) Close() error { return v.link.close() }

// Run serves the inverter until the context ends. It then lets it have the zero limits, and returns nil.
func (v *Inverter) Run(ctx context.Context) error {
	var tasks sync.WaitGroup
	for _, task := range []func(context.Context) error{v.watchSilence, v.obeySleepRequests, v.link.run} {
		tasks.Go(func() { v.keepRunning(ctx, task) })
	}
	tasks.Wait()
	return nil
}

// keepRunning starts a task again after a panic, since an inverter without limits is a danger.
func (v *Inverter) keepRunning(ctx context.Context, task func(context.Context) error) {
	backoff := part.Backoff{Min: 100 * time.Millisecond, Max: 10 * time.Second}
	for {
		if err := v.status.Guard(func() error { return task(ctx) }); err != nil {
			v.status.Set("", err)
		}
		if !part.Sleep(ctx, backoff.Next()) {
			return
		}
	}
}

func (v *Inverter) allows(a table.Action) bool { return slices.Contains(v.settings.Allow, a) }
