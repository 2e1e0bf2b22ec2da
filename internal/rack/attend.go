package rack

import (
	"context"
	"time"
)

// What an operator may say about alarms. These change how alarms are shown, and nothing that protection does.
const (
	Acknowledge Command = "acknowledge"
	Shelve      Command = "shelve"
	Unshelve    Command = "unshelve"
)

// AlarmCommands returns the commands of an AlarmRequest.
func AlarmCommands() []Command { return []Command{Acknowledge, Shelve, Unshelve} }

// AlarmRequest acknowledges, shelves or unshelves the alarms that it selects.
type AlarmRequest struct {
	Command Command
	// Code, Name and each part of Place narrow the selection, where they are set.
	Code  Code
	Place Place
	Name  string
	// For is how long to shelve.
	For     time.Duration
	Comment string
}

// Selects reports whether the request is about an alarm.
func (r *AlarmRequest) Selects(a *Alarm) bool {
	return anyOr(r.Code, a.Code) && anyOr(r.Name, a.Name) &&
		anyOr(r.Place.Cell, a.Place.Cell) && anyOr(r.Place.Sensor, a.Place.Sensor) &&
		anyOr(r.Place.Device, a.Place.Device) && anyOr(r.Place.BMU, a.Place.BMU)
}

func anyOr[T comparable](wanted, got T) bool {
	var unset T
	return wanted == unset || wanted == got
}

// Attendant is a Handle whose alarms can be acknowledged and shelved.
type Attendant interface {
	// Attend returns as Handle.Command does.
	Attend(ctx context.Context, r AlarmRequest, source string) error
}
