package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Place says where something is. What does not apply is left out.
type Place struct {
	Cell   int  `json:"cell,omitempty"`
	Sensor int  `json:"sensor,omitempty"`
	Device *int `json:"device,omitempty" doc:"For ring-broken, the cut is above this device, and 0 is the bridge."`
	BMU    int  `json:"bmu,omitempty"`
}

// NewPlace returns the JSON form of a place.
func NewPlace(p rack.Place) Place {
	return Place{int(p.Cell), int(p.Sensor), when(p.Device != 0, int(p.Device)), int(p.BMU)}
}

// Alarm is a condition that needs attention.
type Alarm struct {
	Code  string `json:"code" example:"cell-overvoltage"`
	Level string `json:"level" enum:"notify,derate,trip,lockout"`
	Place
	Name      string    `json:"name,omitempty" doc:"For input-active, the input's name."`
	Value     *float64  `json:"value" doc:"Null for an alarm that has no figures."`
	Threshold *float64  `json:"threshold"`
	Unit      string    `json:"unit,omitempty" doc:"The unit of value and threshold."`
	Detail    string    `json:"detail,omitempty" doc:"What was seen and what to check."`
	Advice    string    `json:"advice,omitempty" doc:"What to check for any alarm of this code, in order. Not given in events."`
	Latched   bool      `json:"latched,omitempty" doc:"The cause has gone, and the alarm waits for a reset or an unlock."`
	Raised    time.Time `json:"raised,omitzero" doc:"Given in a rack's alarms, and not in events."`

	First        bool      `json:"first" doc:"The first cause of the trip. The other alarms followed it, or stood before."`
	Acknowledged bool      `json:"acknowledged" doc:"An operator has seen it at this level."`
	ShelvedUntil time.Time `json:"shelved_until,omitzero" doc:"Given in a rack's alarms, for a notice that is shelved."`
}

// NewAlarm returns the JSON form of an alarm, without the time it was raised.
func NewAlarm(a rack.Alarm) Alarm {
	v := Alarm{
		Code: string(a.Code), Level: a.Level.String(), Place: NewPlace(a.Place), Name: a.Name,
		Unit: a.Unit, Detail: a.Detail, Latched: a.Latched, First: a.First, Acknowledged: a.Acknowledged,
	}
	if a.Code == rack.RingBroken {
		v.Device = new(int(a.Place.Device))
	}
	if a.Unit != "" {
		v.Value, v.Threshold = rounded(a.Value), rounded(a.Threshold)
	}
	return v
}

func adviceFor(code rack.Code) string {
	row, _ := code.Type()
	return row.Advice
}

// Event is one entry of a rack's journal.
type Event struct {
	Time    time.Time `json:"time"`
	Rack    string    `json:"rack"`
	Kind    string    `json:"kind" enum:"alarm-raised,alarm-cleared,state,command,settings,program"`
	State   string    `json:"state" doc:"The rack's state after the event."`
	Alarm   *Alarm    `json:"alarm,omitempty"`
	Command string    `json:"command,omitempty"`
	Source  string    `json:"source,omitempty" doc:"Who sent the command."`
	Refusal string    `json:"refusal,omitempty" doc:"Why the command was refused; left out if it was accepted."`
	Detail  string    `json:"detail,omitempty" doc:"What happened, in words."`
}

// NewEvent returns the JSON form of an event of the named rack.
func NewEvent(rackName string, e rack.Event) Event {
	v := Event{
		Time: stamp(e.Wall), Rack: rackName, Kind: string(e.Kind), State: string(e.State),
		Command: string(e.Command), Source: e.Source, Refusal: e.Refusal, Detail: e.Detail,
	}
	if e.Kind == rack.AlarmRaised || e.Kind == rack.AlarmCleared {
		v.Alarm = new(NewAlarm(e.Alarm))
	}
	return v
}
