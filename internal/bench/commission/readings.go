package commission

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// longestBringUp covers the forming of a wireless network.
	longestBringUp = 2 * time.Minute
	// alarmTime is how long alarms are given to show once the readings are there, and giveUpTime once one says that they are not.
	alarmTime, giveUpTime = 3 * time.Second, 15 * time.Second
	// deviceTime is how long a device may take to be heard.
	deviceTime = 3 * time.Second
	// sumTolerance is how far the meter may be from the sum of the cells.
	sumTolerance = 0.02
	// shownAlarms is how many a step names.
	shownAlarms = 4
)

const noModule = untried("the rack has no contactors")

// harmless are the alarms that say nothing of the wiring.
var harmless = []rack.Code{rack.ProtectionWeakened, rack.SensorMasked, rack.LinkDegraded}

func aboutThermistors(a rack.Alarm) bool {
	return a.Place.Sensor != 0 || a.Code == rack.MuxFault
}

// findings names the standing alarms of the cells, or of the thermistors. A measurement that only warns is none.
func (s *session) findings(thermistors bool) error {
	var found []string
	for _, a := range s.cells.Alarms {
		row, _ := a.Code.Type()
		onlyWarns := !row.IsCondition() && a.Level < rack.Trip
		if aboutThermistors(a) != thermistors || onlyWarns || slices.Contains(harmless, a.Code) {
			continue
		}
		found = append(found, a.String())
		if a.Detail == "" {
			found[len(found)-1] += ": " + strings.TrimSuffix(row.Advice, ".")
		}
	}
	if more := len(found) - shownAlarms; more > 0 {
		found = append(found[:shownAlarms], fmt.Sprintf("And %d more", more))
	}
	if len(found) == 0 {
		return nil
	}
	return errors.New(strings.Join(found, ". "))
}

func (s *session) checkCells() (string, error) {
	if s.Lockout != "" {
		return "", fmt.Errorf("the rack is locked out by %s; inspect it, and unlock it under rackbms run", s.Lockout)
	}
	started := func() bool { return s.cells.State != rack.Starting && s.watcher.Readings().SelfTested }
	alarmed := func() bool { return s.findings(false) != nil || s.findings(true) != nil }
	_, err := s.waitFor(longestBringUp, func() bool { return started() || alarmed() })
	if err == nil {
		_, err = s.waitFor(giveUpTime, started)
	}
	if err == nil {
		_, err = s.waitFor(alarmTime, never)
	}
	if err == nil {
		_, err = s.waitFor(time.Second, func() bool { return s.cells.Voltage.Valid })
	}
	if err != nil {
		return "", err
	}
	s.cellSum = s.cells.Voltage.Value
	if err := s.findings(false); err != nil {
		return "", err
	}
	if !s.cells.Voltage.Valid || !s.watcher.Readings().SelfTested {
		return "", fmt.Errorf("not every cell is read and tested (%s); run rackbms scan to see what answers", s.cells.Link.Detail)
	}
	x := s.cells.Extremes
	return fmt.Sprintf("all %d are read, from %.3f V (cell %d) to %.3f V (cell %d)", len(s.cells.Cells),
		rack.In(x.LowVoltage, rack.Volt), x.LowCell, rack.In(x.HighVoltage, rack.Volt), x.HighCell), nil
}

func (s *session) checkThermistors() (string, error) {
	x := s.cells.Extremes
	switch err := s.findings(true); {
	case len(s.cells.Sensors) == 0:
		return "", untried("the rack has none")
	case err != nil:
		return "", err
	case x.ColdSensor == 0:
		return "", untried("no temperature is read")
	}
	read := 0
	for _, sensor := range s.cells.Sensors {
		if sensor.Temperature.Valid {
			read++
		}
	}
	return fmt.Sprintf("%d of %d are read, from %.1f C (sensor %d) to %.1f C (sensor %d)", read, len(s.cells.Sensors),
		rack.In(x.Coldest, rack.Degree), x.ColdSensor, rack.In(x.Hottest, rack.Degree), x.HotSensor), nil
}

func (s *session) checkModule() (string, error) {
	if s.drivers.Contactors == nil {
		return "", noModule
	}
	if err := s.engage(); err != nil {
		return "", err
	}
	module := s.Settings.Contactors
	if heard, err := s.waitFor(deviceTime+2*module.Watchdog.Timeout, func() bool { return s.contacts().Valid }); !heard {
		return "", errors.Join(err, s.problem(rack.ContactorFault, "it does not answer; check its supply and its cable"))
	}
	if open, err := s.awaitFeedback(rack.Contactors{}); !open {
		return "", errors.Join(err, fmt.Errorf("with every coil off, the feedback shows %s closed; either that feedback is inverted "+
			"(check normally_closed, and the wire of a normally closed contact) or the contactor is welded, so treat the bus as live",
			switchgear.Names(s.contacts().Value.Contactors)))
	}
	return fmt.Sprintf("it answers as the kind %s, and the feedback shows all three contactors open", module.Kind), nil
}

func (s *session) checkSensor() (string, error) {
	if s.Ports.Sensor == nil {
		return "", untried("the rack has none")
	}
	if heard, err := s.waitFor(deviceTime, func() bool { return s.current().Valid }); !heard {
		return "", errors.Join(err, s.problem(rack.CurrentSensorFault, "it is silent; check its supply and its CAN wiring"))
	}
	i := s.current().Value
	if s.drivers.Contactors == nil {
		return "it reads " + amps(i), nil
	}
	if mostAtRest := max(s.Settings.MaxDischarge/100, rack.Ampere/2); max(i, -i) > mostAtRest {
		return "", fmt.Errorf("it reads %s with the contactors open; look for a load that bypasses them, or an offset in the sensor", amps(i))
	}
	return "it reads " + amps(i) + " with the contactors open", nil
}

func (s *session) checkMeter() (string, error) {
	measured := s.drivers.Measured
	if !measured.Pack && !measured.Bus {
		return "", untried("nothing measures the rack's voltage")
	}
	heard, err := s.waitFor(deviceTime, func() bool {
		return s.voltage(s.devices.Pack).Valid == measured.Pack && s.voltage(s.devices.Bus).Valid == measured.Bus
	})
	if !heard {
		silent := s.problem(rack.CurrentSensorFault, "no voltage arrives; check the meter's supply and its cable")
		return "", errors.Join(err, s.problem(rack.MeterFault, silent.Error()))
	}
	if s.cellSum <= 0 {
		return "", untried("not every cell is read")
	}
	if !measured.Pack {
		return "the meter answers; it is on the bus only, so the precharge holds it against the cells", nil
	}
	pack := s.devices.Pack.Value
	seen := fmt.Sprintf("the meter reads %s, and the cells add up to %s", volts(pack), volts(s.cellSum))
	if fault := s.packFault(s.ofCellSum(pack)); fault != "" {
		return "", errors.New(seen + "; " + fault)
	}
	return seen, nil
}

// packFault names the likely cause of a pack voltage that is some share of the cells' sum.
func (s *session) packFault(share float64) string {
	near := func(x, to float64) bool { return math.Abs(x-to) <= sumTolerance }
	switch {
	case near(share, 1):
		return ""
	case near(share, -1):
		return "its two leads are reversed"
	case s.drivers.Measured.Bus && near(s.ofCellSum(s.devices.Bus.Value), 1):
		return "the bus input reads the cells, so the pack and bus leads are swapped"
	case near(share, 0):
		return "its lead is open or on the wrong side of the contactors, or the main fuse or the service plug is out"
	case near(share, 0.5) || near(share, 2):
		return "the divider setting is wrong by a factor of 2"
	}
	return "check the divider setting, and the number of boards and cells in the settings"
}

func (s *session) checkInsulation() (string, error) {
	measured := func() bool { return s.devices.Insulation.Live(s.Loop.Now(), s.devices.Expiry.Insulation) }
	if heard, err := s.waitFor(s.Settings.Insulation.Settle+s.devices.Expiry.Insulation/2, measured); !heard {
		return "", errors.Join(err, s.problem(rack.InsulationMonitorFault, "the monitor gives no measurement; read its display"))
	}
	if s.cellSum <= 0 {
		return "", untried("not every cell is read")
	}
	ohms := s.devices.Insulation.Value
	perVolt := rack.Of(1/rack.In(s.cellSum, rack.Volt), ohms)
	seen := fmt.Sprintf("%.0f kOhm to earth, which is %.0f Ohm/V", rack.In(ohms, 1000*rack.Ohm), rack.In(perVolt, rack.Ohm))
	row := s.Settings.Alarms.InsulationLow
	if perVolt <= max(row.Notify.At.Value, row.Derate.At.Value, row.Trip.At.Value, row.Lockout.At.Value) {
		return "", errors.New(seen + "; look for an earth fault: a pinched cable, moisture, or a second monitor on the same system")
	}
	return seen, nil
}
