package scenario

import (
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// devices returns the twins of the devices that the settings name.
func (s *Scenario) devices() plant.Devices {
	return plant.Devices{
		Sensor: currentsensor.Config{Kind: s.Sensor.Kind},
		Module: iomodule.Config{Kind: s.Contactors.Kind, Watchdog: s.Contactors.Watchdog.Timeout},
	}
}
