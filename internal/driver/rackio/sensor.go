package rackio

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// An IVT-S result is six bytes:
//
//	0      the result's number: 0 is the current in mA, and 1 to 3 are U1 to U3 in mV
//	1      a rolling counter in bits 0-3, and the flags below
//	2-5    the value, signed, high byte first
const (
	resultLength  = 6
	voltageInputs = 3

	counterBits      = 0x0F
	overcurrentFlag  = 0x10
	channelError     = 0x20
	measurementError = 0x40
	systemError      = 0x80
)

const (
	// longestMean bounds how far back a result is dated. It is a mean since the one before.
	longestMean = 100 * time.Millisecond
	// reopenAfter is the silence that may mean an adapter that has reset, or left the bus.
	reopenAfter = 2 * time.Second
)

// result is one of the sensor's values that the rack uses.
type result struct {
	number  uint8
	name    string
	voltage *rack.Reading[rack.Voltage] // nil for the current

	heard   rack.Instant // when the last new frame came, or the driver started
	counter int          // -1 before the first frame on this port
	repeats bool         // frames came since then, with the same counter
	flags   uint8
	problem string
}

type sensor struct {
	loop     *clock.Loop
	settings SensorSettings
	readings *rack.Readings
	results  []result
	backoff  port.Backoff
	// lost is why the port last failed. It stands until the sensor is heard again.
	lost string
	// stranger is the last frame that was no result, which hints at a wrong identifier.
	stranger rack.Maybe[can.Frame]
}

// StartSensor fills r.Current, r.Pack and r.Bus until the loop is closed, and
// raises rack.CurrentSensorFault while it cannot. The port speaks slcan, as
// those of can.Port do. The settings must be valid.
func StartSensor(loop *clock.Loop, open port.Opener, settings SensorSettings, r *rack.Readings) {
	s := &sensor{loop: loop, settings: settings, readings: r}
	use := func(number int, name string, voltage *rack.Reading[rack.Voltage]) {
		s.results = append(s.results, result{number: uint8(number), name: name, voltage: voltage, heard: loop.Now()})
	}
	use(0, "the current", nil)
	if n := settings.PackInput; n != 0 {
		use(n, fmt.Sprintf("U%d (the pack voltage)", n), &r.Pack)
	}
	if n := settings.BusInput; n != 0 {
		use(n, fmt.Sprintf("U%d (the bus voltage)", n), &r.Bus)
	}
	loop.Go(func() {
		for {
			if err := s.listen(can.Over(open, settings.BitRate)); err != nil {
				s.lost = err.Error()
			}
			s.report()
			loop.Sleep(s.backoff.Next())
		}
	})
}

// listen reads the sensor until the port fails, or has been silent for long.
func (s *sensor) listen(open can.Opener) error {
	bus, err := open()
	if err != nil {
		return err
	}
	defer bus.Close()
	opened, expiry := s.loop.Now(), s.readings.Expiry.Current
	for i := range s.results {
		s.results[i].counter = -1
	}
	for check := opened.Add(expiry); ; {
		f, ok, err := bus.Read(check)
		if err != nil {
			return err
		}
		if ok {
			s.take(&f)
		}
		// A loop that was late must read all that is waiting before it speaks of silence.
		if now := s.loop.Now(); !ok {
			s.noteSilence()
			if now.Sub(max(opened, s.results[0].heard)) >= max(reopenAfter, expiry) {
				return nil
			}
			check = now.Add(expiry / 8)
		}
	}
}

func (s *sensor) take(f *can.Frame) {
	for i := range s.results {
		r := &s.results[i]
		if !f.Is(uint32(s.settings.ID)+uint32(r.number), resultLength) || f.Data[0] != r.number {
			continue
		}
		counter, flags := int(f.Data[1]&counterBits), f.Data[1]&^counterBits
		if r.repeats = counter == r.counter; r.repeats {
			return
		}
		// One frame cannot show that the counter moves, so a frozen sensor never gives a value.
		first := r.counter < 0
		if r.counter = counter; first {
			return
		}
		s.store(r, f.Data[2:], flags)
		s.backoff.Reset()
		if flags != r.flags || flags == 0 && r.problem != "" || s.lost != "" {
			r.flags, r.problem, s.lost = flags, explainFlags(r.name, flags), ""
			s.report()
		}
		return
	}
	s.stranger = rack.Some(*f)
}

func (s *sensor) store(r *result, data []byte, flags uint8) {
	now := s.loop.Now()
	at := max(r.heard, now.Add(-longestMean))
	r.heard = now
	value := int32(binary.BigEndian.Uint32(data))
	if s.settings.LittleEndian {
		value = int32(binary.LittleEndian.Uint32(data))
	}
	switch faulty := flags&^overcurrentFlag != 0; {
	case r.voltage != nil && faulty:
		*r.voltage = rack.Reading[rack.Voltage]{At: at, Status: rack.Faulty}
	case r.voltage != nil:
		*r.voltage = rack.Measured(rack.Of(float64(value)*s.settings.Divider, rack.Millivolt), at)
	case faulty:
		s.readings.Current = rack.Reading[rack.Current]{At: at, Status: rack.Faulty}
	case s.settings.Invert:
		s.readings.Current = rack.Measured(-rack.Current(value)*rack.Milliampere, at)
	default:
		s.readings.Current = rack.Measured(rack.Current(value)*rack.Milliampere, at)
	}
}

func explainFlags(name string, flags uint8) string {
	switch {
	case flags&systemError != 0:
		return "the sensor reports a system error; cycle its power, and replace it if the error stays"
	case flags&channelError != 0:
		return "the sensor reports that " + name + " is out of range or imprecise; check that input's wiring and rating"
	case flags&measurementError != 0:
		return "the sensor reports a measurement error; check the wiring of its inputs"
	case flags&overcurrentFlag != 0:
		return "the sensor reports a current beyond the threshold set in it; check the load"
	}
	return ""
}

func (s *sensor) noteSilence() {
	for i := range s.results {
		r := &s.results[i]
		if s.loop.Now().Sub(r.heard) < s.readings.Expiry.Current {
			continue
		}
		id := s.settings.ID + int(r.number)
		switch {
		case r.repeats:
			r.problem = fmt.Sprintf("the sensor repeats %s without measuring it anew; cycle its power", r.name)
		case r.voltage != nil:
			r.problem = fmt.Sprintf("the sensor does not send %s on CAN identifier 0x%03X; enable that result in the sensor", r.name, id)
		case s.stranger.Valid:
			r.problem = fmt.Sprintf("no current arrives on CAN identifier 0x%03X, though frames such as %v do; check the sensor's supply and the id setting", id, s.stranger.Value)
		default:
			r.problem = "no CAN frame arrives; check the sensor's supply, the wiring, the termination and the bit rate"
		}
		r.flags, s.lost = 0, ""
		s.report()
	}
	if s.results[0].problem == "" {
		s.stranger.Valid = false
	}
}

// report raises the most basic problem, or clears the fault.
func (s *sensor) report() {
	problem := s.lost
	for i := 0; problem == "" && i < len(s.results); i++ {
		problem = s.results[i].problem
	}
	setFault(s.readings, rack.CurrentSensorFault, problem)
}

func setFault(r *rack.Readings, code rack.Code, problem string) {
	if problem == "" {
		r.Faults.Clear(code, rack.Place{})
	} else {
		r.Faults.Raise(code, rack.Place{}, problem)
	}
}
