package scenario

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
)

// Hardware is what the emulator needs beyond the rack's settings.
type Hardware struct {
	SOC         []rack.Share     `toml:"soc,single" help:"The cells' mean state of charge, or a list with one for each rack of a bank."`
	SOCSpread   rack.Share       `toml:"soc_spread" help:"Its standard deviation between cells."`
	Temperature rack.Temperature `toml:"temperature" help:"The air around the cells."`
	Uptime      time.Duration    `toml:"uptime" help:"How long the clocks and the radio's tick counter have already run."`
	BMUs        int              `toml:"bmus" help:"The number of boards, where it is not what the settings say."`
	Cells       []int            `toml:"cells" help:"The cell count of each monitor on one board, likewise."`
	BMUCells    []rack.BMUCells  `toml:"bmu_cells" help:"A board with other cell counts, likewise. With this or cells, the settings' own are not built."`
	Lossless    bool             `toml:"lossless" help:"Leave out the radio losses of TI's test."`
	Running     bool             `toml:"running" help:"The wireless network has been started, or the CAN boards numbered, by other means."`
	MonitorOnly bool             `toml:"monitor_only" help:"The rack has no current sensor and no contactors."`
}

func (h *Hardware) validate() error {
	for _, soc := range h.SOC {
		if soc < 0 || soc > rack.Whole {
			return rack.BadSetting("hardware.soc", "%v is out of range; write 0 to 100 %%", soc)
		}
	}
	switch {
	case h.SOCSpread < 0 || h.SOCSpread > 20*rack.Percent:
		return rack.BadSetting("hardware.soc_spread", "%v is out of range; write 0 to 20 %%", h.SOCSpread)
	case h.Temperature < -40*rack.Degree || h.Temperature > 100*rack.Degree:
		return rack.BadSetting("hardware.temperature", "%v is out of range; write -40 to 100 C", h.Temperature)
	case h.Uptime < 0 || h.Uptime > 100*year:
		return rack.BadSetting("hardware.uptime", "%v is out of range; write up to 100 years, in hours", h.Uptime)
	}
	return nil
}

// asBuilt returns the settings that would describe the hardware truly.
func (s *Scenario) asBuilt() *controller.Settings {
	built := s.Settings
	built.BMUs = cmp.Or(s.Hardware.BMUs, s.BMUs)
	if s.Hardware.Cells != nil {
		built.Cells = s.Hardware.Cells
	}
	if s.Hardware.Cells != nil || s.Hardware.BMUCells != nil {
		built.BMUCells = s.Hardware.BMUCells
	} else {
		absent := func(other rack.BMUCells) bool { return int(other.BMU) > built.BMUs }
		built.BMUCells = slices.DeleteFunc(slices.Clone(s.BMUCells), absent)
	}
	return &built
}

// HardwareTopology returns the shape of the emulated rack, which the settings may have wrong. Events count its places.
func (s *Scenario) HardwareTopology() rack.Topology { return s.asBuilt().Topology() }

// validateShape refuses hardware that no settings could describe. The settings themselves are valid.
func (s *Scenario) validateShape() error {
	if s.Hardware.BMUs == 0 && s.Hardware.Cells == nil && s.Hardware.BMUCells == nil {
		return nil
	}
	built := s.asBuilt()
	built.Wireless.MACs = nil
	var bad *rack.SettingError
	if !errors.As(built.Validate(), &bad) {
		return nil
	}
	if bad.Key == "bmus" || bad.Key == "cells" || strings.HasPrefix(bad.Key, "bmu_cells") {
		return rack.BadSetting("hardware."+bad.Key, "%s", bad.Problem)
	}
	return rack.BadSetting("hardware", "its bmus and cells do not suit %s: %s", bad.Key, bad.Problem)
}

// emulatorConfig describes the hardware of a valid scenario.
func (s *Scenario) emulatorConfig() (emulator.Config, error) {
	profile, err := s.CellProfile()
	if err != nil {
		return emulator.Config{}, err
	}
	h := &s.Hardware
	c := emulator.Config{
		Link:         s.Link,
		Chip:         s.MonitorChip(),
		Topology:     s.HardwareTopology(),
		BusBars:      s.BusBars,
		DummyLoadPin: s.DummyLoadPin,
		Seed:         uint64(s.Seed),
		Cells:        battery.Config{Profile: profile, SOC: h.SOC[0], SOCSpread: h.SOCSpread, Ambient: h.Temperature},
		Running:      h.Running,
		Open:         s.Chain.Wiring != chain.Ring,
		FromSouth:    s.Chain.Wiring == chain.South,
		MonitorBase:  s.Chain.Base == chain.MonitorBase,
		BitRate:      s.CAN.BitRate,
		Numbered:     h.Running,
		Unswitched:   h.MonitorOnly,
		Devices:      s.devices(),
	}
	if s.Link == rack.Wireless {
		w := s.asBuilt().Radio()
		commands, err := w.CommandSet(true)
		if err != nil {
			return c, err
		}
		c.Radio = radio.Config{Network: w.Network, Commands: commands, Baud: w.Baud, ReplyBase: w.ReplyBase, Tick: w.Tick}
	}
	return c, nil
}
