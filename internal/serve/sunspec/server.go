// Package sunspec serves racks and banks over Modbus TCP as SunSpec models 1 and
// 802 to 805. Unit N is rack N, and the banks follow the racks. docs/sunspec.md describes the map.
//
// It may import rack, part and modbustcp.
package sunspec

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const maxUnits = 247

// Options is what a Server serves. The log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	Banks    []rack.BankHandle
	Version  string
	Log      *slog.Logger
}

// Server is a Modbus TCP server with a unit for each rack and bank.
type Server struct {
	*modbustcp.Server
	status   *part.Status
	settings Settings
	units    []*unit
}

// New binds the listener. Call Run or Close next.
func New(o Options) (*Server, error) {
	if err := o.Settings.Validate(); err != nil {
		return nil, err
	}
	if !o.Settings.Enabled() {
		return nil, rack.BadSetting("listen", "SunSpec needs an address")
	}
	if n := len(o.Racks) + len(o.Banks); n > maxUnits {
		return nil, fmt.Errorf("SunSpec has unit ids for %d racks and banks, not %d; divide them among several controllers", maxUnits, n)
	}
	s := &Server{settings: o.Settings, units: newUnits(o)}
	server := modbustcp.Options{
		Name: "SunSpec", Listen: o.Settings.Listen, AllowWrite: o.Settings.AllowWrite, MaxClients: o.Settings.MaxClients,
		WriteTimeout: o.Settings.CommandTimeout,
	}
	for _, u := range s.units {
		if size := u.size(); baseAddress+size > 1<<16 {
			return nil, fmt.Errorf("%s needs %d SunSpec registers, and Modbus has %d", u.battery.Name(), size, 1<<16-baseAddress)
		}
		server.Units = append(server.Units, u)
	}
	var err error
	s.status = part.NewStatus("sunspec", "", o.Log)
	if s.Server, err = modbustcp.New(server, s.status); err != nil {
		return nil, err
	}
	return s, nil
}

func newUnits(o Options) (units []*unit) {
	next := func() identity {
		return identity{uint16(len(units) + 1), o.Version, len(o.Settings.AllowWrite) > 0, o.Settings.Positive == "discharge"}
	}
	byName := map[string]*unit{}
	for _, r := range o.Racks {
		byName[r.Name()] = newRackUnit(r, next())
		units = append(units, byName[r.Name()])
	}
	for _, b := range o.Banks {
		var members []*unit
		for _, r := range b.Racks() {
			members = append(members, byName[r.Name()])
		}
		units = append(units, newBankUnit(b, members, next()))
	}
	return units
}

// Run answers requests until the context ends, and then returns nil.
func (s *Server) Run(ctx context.Context) error {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if s.settings.HeartbeatTimeout > 0 {
		tasks.Go(func() { s.watchHeartbeats(ctx) })
	}
	return s.Server.Run(ctx)
}

func (s *Server) watchHeartbeats(ctx context.Context) {
	started := time.Now()
	for part.Sleep(ctx, rack.SnapshotPeriod) {
		for _, u := range s.units {
			_ = s.status.Guard(func() error { // a panic shows in the health
				u.watch(started, s.settings.HeartbeatTimeout)
				return nil
			})
		}
	}
}
