package meter

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/current"
)

func TestAPollIsBetween20MillisecondsAndASecond(t *testing.T) {
	const ms = time.Millisecond
	for poll, valid := range map[time.Duration]bool{19 * ms: false, 20 * ms: true, 1000 * ms: true, 1001 * ms: false} {
		s := DefaultSettings()
		s.Poll = poll
		if err := s.Validate(); (err == nil) != valid {
			t.Errorf("a poll of %v: %v", poll, err)
		}
	}
}

func TestTheBusIsMeasuredByTheKindThatIsChosen(t *testing.T) {
	for _, c := range []struct {
		kind              string
		busUnit, busInput int
		want              bool
	}{{"sensor", 0, 2, true}, {"sensor", 1, 0, false}, {"circutor-dhc96", 1, 0, true}, {"circutor-dhc96", 0, 2, false}} {
		sensor := current.DefaultSettings()
		sensor.BusInput = c.busInput
		if got := (Settings{Kind: c.kind, BusUnit: c.busUnit}).MeasuresBus(sensor); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
