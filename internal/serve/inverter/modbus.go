package inverter

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/serve/inverter/powercube"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	powercubeTimeout = 10 * time.Second
	maxClients       = 16
)

// modbusLink serves the Powercube map as unit 1.
type modbusLink struct {
	inverter *Inverter
	server   *modbustcp.Server
	// told is set when a client has read the limits, since the program began to stop.
	told atomic.Bool
}

func newModbusLink(v *Inverter) (link, error) {
	m := &modbusLink{inverter: v}
	var err error
	m.server, err = modbustcp.New(modbustcp.Options{
		Name: "the Powercube map", Listen: v.settings.listenAddress(), AllowWrite: v.settings.AllowWrite,
		MaxClients: maxClients, Units: []modbustcp.Unit{m},
	}, v.status)
	return m, err
}

func (m *modbusLink) address() string { return m.server.Addr() }
func (m *modbusLink) close() error    { return m.server.Close() }

func (m *modbusLink) run(ctx context.Context) error {
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		defer cancel()
		m.inverter.stopping.Store(true)
		giveUpAt := time.Now().Add(m.inverter.settings.StopWait)
		for m.inverter.silence.heardLately() && !m.told.Load() && time.Now().Before(giveUpAt) {
			part.Sleep(lasting, tick)
		}
		if m.told.Load() {
			part.Sleep(lasting, flushTime)
		}
	})()
	return m.server.Run(lasting)
}

// Read implements modbustcp.Unit.
func (m *modbusLink) Read(out []byte, _ modbustcp.Client, address, count int) ([]byte, modbustcp.Exception) {
	stopping := m.inverter.stopping.Load()
	registers := powercube.Read(m.inverter.battery, len(m.inverter.racks), address, count)
	if registers == nil {
		return nil, modbustcp.IllegalAddress
	}
	m.inverter.silence.hear()
	if stopping && powercube.HasLimits(address, count) {
		m.told.Store(true)
	}
	return modbustcp.AppendRegisters(out, registers), 0
}

// Write implements modbustcp.Unit.
func (m *modbusLink) Write(_ context.Context, from modbustcp.Client, address int, values []uint16) (modbustcp.Exception, error) {
	if address != powercube.SleepRegister || len(values) != 1 {
		return modbustcp.IllegalAddress, nil
	}
	action, ok := map[uint16]table.Action{powercube.SleepValue: table.Sleep, powercube.WakeValue: table.Wake}[values[0]]
	switch {
	case !ok:
		return modbustcp.IllegalValue, nil
	case !m.inverter.request(action, from.Address.String()):
		return modbustcp.IllegalFunction, nil
	}
	return 0, nil
}
