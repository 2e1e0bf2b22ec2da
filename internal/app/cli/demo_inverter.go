package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/sim/demo"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

type demoInverterFlags struct {
	Inverter     string `placeholder:"PROTOCOL" help:"Serve the bank, or else rack1, to an inverter: pylontech-hv, pylontech-lv, sma-victron, pylontech-powercube or a file of frames."`
	InverterPort string `placeholder:"PORT" help:"A CAN port to open, such as slcan:/dev/ttyACM0 or slcan:tcp://host:port; or pty (the default), pty:PATH or tcp://host:port to offer an slcan adapter there. For pylontech-powercube, the address to listen on."`
	dialectFlag  `embed:""`

	// offered is where another program finds the emulated adapter, if there is one.
	offered string
}

// plugIn adds the inverter that the flags ask for.
func (f *demoInverterFlags) plugIn(o *demo.Options, bank bool) (unplug func(), err error) {
	unplug = func() {}
	if f.Inverter == "" {
		if f.InverterPort != "" || len(f.Dialect) > 0 {
			return nil, usagef("--inverter-port and --dialect need --inverter, such as --inverter pylontech-hv")
		}
		return unplug, nil
	}
	s, err := f.settings(f.Inverter, f.InverterPort)
	if err != nil {
		return nil, err
	}
	s.Serves = "rack1"
	if bank {
		s.Serves = scenario.BankName
	}
	listen := strings.TrimPrefix(s.Port, "slcan:")
	switch {
	case s.Protocol == inverter.Powercube:
		if s.Port == "" {
			s.Port = "127.0.0.1:0"
		}
		if len(s.AllowWrite) == 0 {
			s.AllowWrite = []string{"127.0.0.0/8", "::1"}
		}
	case s.Port == "", listen == "pty", strings.HasPrefix(listen, "pty:"), strings.HasPrefix(s.Port, "tcp://"):
		cable, err := demo.NewCANCable(listen)
		if err != nil {
			return nil, err
		}
		s.Port, f.offered, unplug = cable.Ours, cable.Theirs, cable.Close
	}
	o.Settings.Inverters = []inverter.Settings{s}
	return unplug, nil
}

func (f *demoInverterFlags) announceOffer(e *env) {
	if f.offered != "" {
		fmt.Fprintln(e.stdout, "Inverter's adapter:", f.offered)
	}
}

// asInverterFlag turns a mistake in the demo's inverter into one in its flag.
func asInverterFlag(err error) error {
	bad, ok := errors.AsType[*rack.SettingError](err)
	if !ok {
		return err
	}
	switch key, ofInverter := strings.CutPrefix(bad.Key, "inverter[1]."); {
	case !ofInverter:
		return err
	case key == "protocol":
		return usagef("--inverter: %s", bad.Problem)
	case key == "port":
		return usagef("--inverter-port: %s", bad.Problem)
	default:
		return usagef("--dialect %s: %s", key, bad.Problem)
	}
}
