package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
)

type initCommand struct {
	shapeFlags `embed:""`
	Port       string `placeholder:"PORT" help:"The link's port."`
	Emulator   bool   `help:"The port leads to rackbms emulate."`
}

func (c *initCommand) Run(e *env) error {
	r := c.scenario().Settings
	r.Emulator, r.AutoConnect, r.Port = c.Emulator, false, cmp.Or(c.Port, usualPort(r.Link))
	s := config.Default()
	s.Racks = []controller.Settings{r}
	if err := cmp.Or(r.Validate(), r.ValidatePort()); err != nil {
		return asFlag(err)
	}
	_, err := e.stdout.Write(s.Commented())
	return err
}

func usualPort(link rack.LinkKind) string {
	device := "/dev/ttyUSB0"
	if runtime.GOOS == "windows" {
		device = "COM3"
	}
	if link == rack.CAN {
		return "slcan:" + device
	}
	return device
}

type checkCommand struct {
	File string `arg:"" help:"The settings file."`
}

func (c *checkCommand) Run(e *env) error {
	s, err := config.Load(c.File)
	if err != nil {
		return err
	}
	fmt.Fprintln(e.stdout, c.File, "is valid")
	for i := range s.Racks {
		r := &s.Racks[i]
		t := r.Topology()
		fmt.Fprintf(e.stdout, "%s: %d cells and %d sensors on %d BMUs, %s link at %s\n", r.Name, t.Cells(), t.Sensors(), t.BMUs, r.Link, r.Port)
		for _, note := range append(r.Notes(), s.Clashes(i)...) {
			fmt.Fprintln(e.stdout, "  note:", note)
		}
	}
	for i := range s.Banks {
		fmt.Fprintf(e.stdout, "%s: a bank of %s\n", s.Banks[i].Name, strings.Join(s.Banks[i].Racks, ", "))
	}
	if s.SunSpec.Enabled() {
		units := s.Units()
		for i, name := range units {
			units[i] = fmt.Sprintf("%d is %s", i+1, name)
		}
		fmt.Fprintf(e.stdout, "sunspec: at %s, where unit id %s\n", s.SunSpec.Listen, strings.Join(units, ", "))
	}
	for _, v := range s.Inverters {
		fmt.Fprintf(e.stdout, "inverter: %s for %s at %s; not tried on a real inverter\n", v.Protocol, v.Serves, v.Port)
		for _, note := range s.InverterNotes(&v) {
			fmt.Fprintln(e.stdout, "  note:", note)
		}
	}
	return nil
}
