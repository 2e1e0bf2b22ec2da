package switchgear

import (
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/simonvetter/modbus"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// peer is a module on another Modbus implementation. Its wiring is scattered, and its plus feedback is inverted.
type peer struct {
	modbus.RequestHandler
	sync.Mutex
	coils    [32]bool
	watchdog uint16
}

func (p *peer) HandleCoils(q *modbus.CoilsRequest) ([]bool, error) {
	p.Lock()
	defer p.Unlock()
	copy(p.coils[q.Addr:], q.Args)
	return slices.Clone(p.coils[q.Addr:][:q.Quantity]), nil
}

func (p *peer) HandleDiscreteInputs(q *modbus.DiscreteInputsRequest) ([]bool, error) {
	p.Lock()
	defer p.Unlock()
	inputs := [32]bool{3: true, 5: p.coils[16], 12: p.coils[18], 21: !p.coils[27]}
	return inputs[q.Addr:][:q.Quantity], nil
}

func (p *peer) HandleHoldingRegisters(q *modbus.HoldingRegistersRequest) ([]uint16, error) {
	p.Lock()
	defer p.Unlock()
	if q.Addr != 4096 {
		return nil, modbus.ErrIllegalDataAddress
	} else if q.IsWrite {
		p.watchdog = q.Args[0]
	}
	return []uint16{p.watchdog}, nil
}

func TestTheDriverWorksAnIndependentServer(t *testing.T) {
	free, err := net.Listen("tcp", "127.0.0.1:0") // the server does not reveal a port of the system's choice
	if err != nil {
		t.Fatal(err)
	}
	free.Close()
	s, module := DefaultSettings(), &peer{coils: [32]bool{17: true}}
	s.Port, s.Timeout = "tcp://"+free.Addr().String(), time.Second
	s.Minus, s.Precharge, s.Plus = Wiring{16, 5, false}, Wiring{18, 12, false}, Wiring{27, 21, true}
	s.Watchdog = WatchdogSettings{Timeout: 10 * time.Second, Register: 4096, Step: 100 * ms}
	server, err := modbus.NewServer(&modbus.ServerConfiguration{URL: s.Port}, module)
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Stop() }()

	loop, r := clock.NewReal(), newReadings()
	defer loop.Close()
	c := Start(loop, s.Opener(loop), s, r)
	err = loop.Do(t.Context(), func() error {
		for _, want := range []rack.Contactors{precharging, closed} {
			for i := 0; i < 2000 && r.Contacts.Value.Contactors != want; i++ {
				c.Drive(want)
				loop.Sleep(10 * ms)
			}
			if r.Contacts.Value != (rack.Contacts{Contactors: want, Interlock: true}) {
				t.Errorf("drove %+v and read %+v, with faults %v", want, r.Contacts, r.Faults.All())
			}
		}
		return c.Shutdown()
	})
	module.Lock()
	defer module.Unlock()
	if err != nil || module.coils != [32]bool{17: true} || module.watchdog != 100 { // coil 17 is somebody else's
		t.Errorf("%v; the coils are %v and the watchdog %d", err, module.coils, module.watchdog)
	}
}
