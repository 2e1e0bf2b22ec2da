package commission

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// Nothing is closed while the DC link is above liveShare of the rack's voltage.
	liveShare = 0.5
	// A DC link that falls by bleedShare in bleedTime is waited for.
	bleedShare, bleedTime = 0.01, 5 * time.Second
	// One contactor alone must not lift the DC link by leakShare within holdTime.
	leakShare, holdTime = 0.2, 400 * time.Millisecond
	// outputTime is how long a fan or a heater runs.
	outputTime = 5 * time.Second
)

var allOpen rack.Contactors

// awaitFeedback reports whether feedback that was read from now on comes to show a state.
func (s *session) awaitFeedback(want rack.Contactors) (bool, error) {
	from := s.Loop.Now()
	return s.waitFor(s.Settings.Connecting.Feedback+s.Settings.Contactors.Poll, func() bool {
		return s.devices.Contacts.At >= from && s.contacts().Value.Contactors == want
	})
}

// linkShare returns the DC link's voltage over the rack's. It is 0 where that is not measured.
func (s *session) linkShare() float64 { return s.ofCellSum(s.voltage(s.devices.Bus).Value) }

// awaitDeadBus waits for a DC link that is bleeding down, and refuses one that something holds up.
func (s *session) awaitDeadBus() error {
	dead := func() bool { return math.Abs(s.linkShare()) < liveShare }
	for !dead() {
		before := math.Abs(s.linkShare())
		if _, err := s.waitFor(bleedTime, dead); err != nil {
			return err
		}
		if !dead() && before-math.Abs(s.linkShare()) < bleedShare {
			return fmt.Errorf("the bus is live at %s with the contactors open; isolate it from the inverter and from other racks, "+
				"or if it is isolated, look for welded contactors, or a bus lead on the cells' side", volts(s.devices.Bus.Value))
		}
	}
	return nil
}

// begin makes sure that contactors may be closed, and asks for it.
func (s *session) begin(what string) error {
	if s.drivers.Contactors == nil {
		return noModule
	}
	if err := s.awaitDeadBus(); err != nil {
		return err
	}
	if err := s.permit(what); err != nil {
		return err
	}
	return s.awaitDeadBus()
}

func (s *session) wiringOf(one rack.Contactors) switchgear.Wiring {
	switch module := &s.Settings.Contactors; {
	case one.Minus:
		return module.Minus
	case one.Precharge:
		return module.Precharge
	default:
		return module.Plus
	}
}

// closeOne closes one contactor, and names the fault if the feedback shows anything else.
func (s *session) closeOne(one rack.Contactors) error {
	s.drive(one)
	if followed, err := s.awaitFeedback(one); followed || err != nil {
		return err
	}
	name, w := switchgear.Names(one), s.wiringOf(one)
	shown := s.contacts().Value.Contactors
	if shown == allOpen {
		return fmt.Errorf("output %d is on, and input %d does not show %s closed; if it clicked, its feedback wire is open, "+
			"and if not, its coil's wire or supply is", w.Coil, w.Input, name)
	}
	return fmt.Errorf("output %d is for %s, and the feedback shows %s closed; their coil wires or their feedback wires are swapped",
		w.Coil, name, switchgear.Names(shown))
}

func (s *session) openAll() error {
	s.drive(allOpen)
	if opened, err := s.awaitFeedback(allOpen); opened || err != nil {
		return err
	}
	return fmt.Errorf("the feedback still shows %s closed with its coil off; it is welded or sticks, so treat the bus as live",
		switchgear.Names(s.contacts().Value.Contactors))
}

// tryContactor closes one contactor alone, through which no current can flow.
func (s *session) tryContactor(one rack.Contactors) (string, error) {
	name := switchgear.Names(one)
	if err := s.begin("Close the " + name + " contactor alone, and open it again"); err != nil {
		return "", err
	}
	before := s.linkShare()
	if err := s.closeOne(one); err != nil {
		return "", err
	}
	rose, err := s.waitFor(holdTime, func() bool { return math.Abs(s.linkShare()-before) > leakShare })
	if err != nil {
		return "", err
	}
	if rose {
		return "", fmt.Errorf("the DC link went to %s with only %s closed; a contactor in the other pole is welded or bridged, "+
			"whatever its feedback says", volts(s.devices.Bus.Value), name)
	}
	w := s.wiringOf(one)
	return fmt.Sprintf("output %d closes and opens it, and input %d follows", w.Coil, w.Input), s.openAll()
}

func (s *session) tryWatchdog() (string, error) {
	minus := rack.Contactors{Minus: true}
	if err := s.begin("Close the minus contactor alone, and stop talking to the I/O module"); err != nil {
		return "", err
	}
	if err := s.closeOne(minus); err != nil {
		return "", err
	}
	timeout := s.Settings.Contactors.Watchdog.Timeout
	silence := timeout + s.Settings.Connecting.Feedback
	found, err := s.drivers.Contactors.TryWatchdog(silence, func() bool { return s.ctx.Err() != nil })
	s.drive(allOpen)
	switch {
	case err != nil:
		return "", err
	case found == minus:
		return "", fmt.Errorf("minus was still closed after %v of silence, so nothing would open the rack if this program died; "+
			"the watchdog is off or longer than %v, another client feeds it, or the output's safe value is on", silence, timeout)
	case found != allOpen:
		return "", fmt.Errorf("the watchdog left %s closed; set the safe value of every contactor's output to off", switchgear.Names(found))
	}
	from := s.Loop.Now()
	back, err := s.waitFor(deviceTime+2*timeout, func() bool { return s.devices.Contacts.At > from && s.danger() == nil })
	if !back {
		return "", errors.Join(err, s.problem(rack.ContactorFault, "the I/O module did not come back after its watchdog had expired"))
	}
	return fmt.Sprintf("the module opened minus within %v of silence, and was armed again", silence), nil
}

func (s *session) tryOutput(name string, output *switchgear.Output) (string, error) {
	if err := s.permit(fmt.Sprintf("Run the %s for %v", name, outputTime)); err != nil {
		return "", err
	}
	output.Set(true)
	_, err := s.waitFor(outputTime, func() bool { return s.danger() != nil })
	output.Set(false)
	if err == nil {
		err = s.danger()
	}
	if err != nil {
		return "", err
	}
	var ran bool
	knows := s.ask(func() (knows bool) {
		ran, knows = s.Operator.Saw(name)
		return knows
	})
	switch {
	case !knows:
		return "", untried("its output was switched, but nobody watched it")
	case !ran:
		return "", fmt.Errorf("its output was on, and the %s did not run; check its relay, its fuse and the coil setting", name)
	}
	return "it ran when its output was on", nil
}
