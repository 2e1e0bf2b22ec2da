package current

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	// longestMean bounds how far back a result is dated. It is a mean since the one before.
	longestMean = 100 * time.Millisecond
	// reopenAfter is the silence that may mean an adapter that has reset, or left the bus.
	reopenAfter = time.Second
	// overcurrentFrames in a row are evidence, where one is only doubt.
	overcurrentFrames = 10
	// quickRetry is the time between attempts to reopen a port that has just gone.
	quickRetry = 25 * time.Millisecond
)

// Sensor reads a current sensor. It belongs to its loop.
type Sensor struct {
	loop     *clock.Loop
	settings Settings
	kind     kind
	id       uint32
	readings *rack.Readings
	// channels[0] is the current. The others are the voltage inputs in use.
	channels []channel
	retry    port.Retry
	// portError is why the port last failed. It stands until the sensor is heard again.
	portError string
	// overcurrents counts the frames in a row that had one in place of a value.
	overcurrents int
	// foreignFrame is the last frame that was of no use, which hints at a wrong identifier.
	foreignFrame rack.Maybe[can.Frame]
}

// channel is one of the sensor's values that the rack uses.
type channel struct {
	input   int
	name    string
	voltage *rack.Reading[rack.Voltage] // nil for the current

	heardAt   rack.Instant      // when the last new frame came, or the driver started
	counter   rack.Maybe[uint8] // unknown before the first frame on this port
	repeating bool              // frames came since then, with the same counter
	problem   string
}

// Start fills r.Current until the loop is closed, and raises
// rack.CurrentSensorFault while it cannot. The port speaks slcan, as those of
// can.Port do. The settings must be valid.
func Start(loop *clock.Loop, open port.Opener, settings Settings, r *rack.Readings) *Sensor {
	s := &Sensor{loop: loop, settings: settings, kind: kinds[settings.Kind], id: uint32(settings.id()), readings: r}
	s.channels = []channel{{name: "the current", heardAt: loop.Now()}}
	loop.Go(func() {
		for {
			if err := s.listen(can.Over(open, settings.BitRate)); err != nil {
				s.portError = err.Error()
			}
			s.report()
			loop.Sleep(s.retry.Next(loop.Now(), quickRetry))
		}
	})
	return s
}

// Settings returns what the sensor was started with.
func (s *Sensor) Settings() Settings { return s.settings }

// ReadVoltage also fills a reading from a voltage input, which measures what the name says. Call it before the loop runs.
func (s *Sensor) ReadVoltage(input int, name string, into *rack.Reading[rack.Voltage]) {
	name = fmt.Sprintf("U%d (%s)", input, name)
	s.channels = append(s.channels, channel{input: input, name: name, voltage: into, heardAt: s.loop.Now()})
}

// listen reads the sensor until the port fails, or has been silent for long.
func (s *Sensor) listen(open can.Opener) error {
	bus, err := open()
	if err != nil {
		return err
	}
	defer bus.Close()
	for i := range s.channels {
		s.channels[i].counter.Valid = false
	}
	openedAt, expiry := s.loop.Now(), s.readings.Expiry.Current
	nextCheck := openedAt.Add(expiry)
	var frame can.Frame
	for {
		var received bool
		frame, received, err = bus.Read(nextCheck)
		if err != nil {
			return err
		}
		if received {
			// A loop that was late must read all that is waiting before it speaks of silence.
			s.receive(&frame)
			continue
		}
		s.checkSilence()
		now := s.loop.Now()
		silence := now.Sub(max(openedAt, s.channels[0].heardAt))
		if silence >= max(reopenAfter, expiry) {
			return nil
		}
		nextCheck = now.Add(expiry / 8)
	}
}

func (s *Sensor) receive(f *can.Frame) {
	r, decoded := s.kind.decode(f, s.id, &s.settings)
	c := s.channelOf(r.input)
	if !decoded || c == nil {
		s.foreignFrame = rack.Some(*f)
		return
	}
	if !c.advance(r.counter) {
		return
	}
	s.store(c, &r)
	if c.voltage == nil {
		s.watchOvercurrent(&r)
	}
	s.retry.Heard(s.loop.Now())
	if r.problem != c.problem || s.portError != "" {
		c.problem, s.portError = r.problem, ""
		s.report()
	}
}

// watchOvercurrent raises rack.Overcurrent for a current that is too large to have a value.
func (s *Sensor) watchOvercurrent(r *result) {
	switch {
	case r.overcurrent:
		s.overcurrents++
		if s.overcurrents == overcurrentFrames {
			s.readings.Faults.Set(rack.Overcurrent, r.problem)
		}
	case s.overcurrents > 0:
		s.forgetOvercurrent()
	}
}

func (s *Sensor) forgetOvercurrent() {
	s.overcurrents = 0
	s.readings.Faults.Set(rack.Overcurrent, "")
}

func (s *Sensor) channelOf(input int) *channel {
	for i := range s.channels {
		if s.channels[i].input == input {
			return &s.channels[i]
		}
	}
	return nil
}

// advance notes a frame's counter, and reports whether the frame is a new measurement.
// One frame cannot show that a counter moves, so a frozen sensor never gives a value.
func (c *channel) advance(counter rack.Maybe[uint8]) bool {
	if !counter.Valid {
		return true
	}
	previous := c.counter
	c.counter, c.repeating = counter, counter == previous
	return previous.Valid && !c.repeating
}

func (s *Sensor) store(c *channel, r *result) {
	now := s.loop.Now()
	at := max(c.heardAt, now.Add(-longestMean))
	c.heardAt = now
	if c.voltage == nil {
		s.readings.CurrentCoarse = r.coarse
	}
	switch {
	case c.voltage != nil && r.unusable:
		*c.voltage = rack.Reading[rack.Voltage]{At: at, Status: rack.Faulty}
	case c.voltage != nil:
		*c.voltage = rack.Measured(rack.Of(s.settings.Divider, r.voltage), at)
	case r.unusable:
		s.readings.Current = rack.Reading[rack.Current]{At: at, Status: rack.Faulty}
	case s.settings.Invert:
		s.readings.Current = rack.Measured(-r.current, at)
	default:
		s.readings.Current = rack.Measured(r.current, at)
	}
}

func (s *Sensor) checkSilence() {
	for i := range s.channels {
		c := &s.channels[i]
		if s.loop.Now().Sub(c.heardAt) >= s.readings.Expiry.Current {
			c.problem, s.portError = s.explainSilence(c), ""
			s.report()
		}
	}
	if s.channels[0].problem == "" {
		s.foreignFrame.Valid = false
	}
}

func (s *Sensor) explainSilence(c *channel) string {
	id := int(s.id) + c.input
	switch {
	case c.repeating:
		return fmt.Sprintf("the sensor repeats %s without measuring it anew; cycle its power", c.name)
	case c.voltage != nil:
		return fmt.Sprintf("the sensor does not send %s on CAN identifier 0x%03X; enable that result in the sensor", c.name, id)
	case s.foreignFrame.Valid:
		return fmt.Sprintf("no current arrives on CAN identifier 0x%03X, though frames such as %v do; check the sensor's supply, and the kind (%s) and id settings",
			id, s.foreignFrame.Value, s.settings.Kind)
	}
	return "no CAN frame arrives; check the sensor's supply, the wiring, the termination and the bit rate"
}

// report raises the most basic problem, or clears the fault.
func (s *Sensor) report() {
	if s.loop.Now().Sub(s.channels[0].heardAt) >= s.readings.Expiry.Current {
		s.forgetOvercurrent() // like any other reading, it has expired
	}
	problem := s.portError
	for i := 0; problem == "" && i < len(s.channels); i++ {
		problem = s.channels[i].problem
	}
	if problem != "" && s.portError == "" && s.settings.Port != "" {
		problem = s.settings.Port + ": " + problem
	}
	s.readings.Faults.Set(rack.CurrentSensorFault, problem)
}
