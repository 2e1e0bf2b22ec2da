package protect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/rackbms/rackbms/internal/rack"
)

// Saved is what outlives a restart: the latches, whether the last word was a disconnect, and failed precharges.
// The zero value is a rack that has never run.
type Saved struct {
	// Exists is set if there is a stored state, even one that is empty or could not be read.
	Exists bool
	// Data is a JSON text with a version and a checksum.
	Data []byte
	// LoadedAt is the time at which its latches are raised again.
	LoadedAt rack.Instant
}

const savedVersion = 1

type envelope struct {
	Version int `json:"version"`
	// CRC32 is of State without white space.
	CRC32 uint32          `json:"crc32"`
	State json.RawMessage `json:"state"`
}

type savedState struct {
	Disconnected bool         `json:"disconnected"`
	Latches      []savedLatch `json:"latches"`
	// These are the prechargeHistory.
	PrechargeFailures int  `json:"precharge_failures,omitempty"`
	ResistorCooling   bool `json:"resistor_cooling,omitempty"`
	Precharging       bool `json:"precharging,omitempty"`
}

type savedLatch struct {
	Code   rack.Code   `json:"code"`
	Level  rack.Level  `json:"level"`
	Cell   rack.Cell   `json:"cell,omitempty"`
	Sensor rack.Sensor `json:"sensor,omitempty"`
	Device rack.Device `json:"device,omitempty"`
	BMU    rack.BMU    `json:"bmu,omitempty"`
	Name   string      `json:"name,omitempty"`
	// RackWide is set for an alarm about the whole rack that names a place.
	RackWide  bool    `json:"roams,omitempty"`
	Value     float64 `json:"value,omitempty"`
	Threshold float64 `json:"threshold,omitempty"`
	Unit      string  `json:"unit,omitempty"`
	Detail    string  `json:"detail,omitempty"`

	First        bool `json:"first,omitempty"`
	Acknowledged bool `json:"acknowledged,omitempty"`
}

// Revision changes whenever Saved has to be stored again.
func (p *Protector) Revision() uint64 { return p.alarms.revision }

// Saved returns the state to store.
func (p *Protector) Saved() Saved {
	state := savedState{
		Disconnected: p.disconnected, Latches: []savedLatch{},
		PrechargeFailures: p.sequencer.failures, ResistorCooling: p.sequencer.cooling, Precharging: p.sequencer.heating,
	}
	for _, a := range p.alarms.all {
		if a.latched != 0 {
			state.Latches = append(state.Latches, a.saved(a == p.alarms.first.origin))
		}
	}
	return Saved{Exists: true, Data: state.encode()}
}

func (s savedState) encode() []byte {
	// Neither can fail: the figures are finite.
	body, _ := json.Marshal(s)
	data, _ := json.Marshal(envelope{savedVersion, crc32.ChecksumIEEE(body), body})
	return append(data, '\n')
}

// unsaved returns the alarm that a trip could not be stored, or nil. While it stands, the contactors do not close.
func (p *Protector) unsaved() *alarmState {
	return p.alarms.find(func(a *alarmState) bool { return a.key.code == rack.StateUnsaved && a.standing != 0 })
}

func (a *alarmState) saved(first bool) savedLatch {
	shown, place := &a.alarm, a.alarm.Place
	return savedLatch{
		Code: shown.Code, Level: a.latched, Name: shown.Name, First: first, Acknowledged: shown.Acknowledged,
		Cell: place.Cell, Sensor: place.Sensor, Device: place.Device, BMU: place.BMU, RackWide: place != a.key.place,
		Value: shown.Value, Threshold: shown.Threshold, Unit: shown.Unit, Detail: shown.Detail,
	}
}

func decodeState(data []byte) (state savedState, err error) {
	var e envelope
	var body bytes.Buffer
	switch {
	case json.Unmarshal(data, &e) != nil || e.Version < 1:
		return state, errors.New("the saved state cannot be read")
	case e.Version > savedVersion:
		return state, fmt.Errorf("the saved state has version %d, from a newer rackbms, and this one reads version %d", e.Version, savedVersion)
	case json.Compact(&body, e.State) != nil || crc32.ChecksumIEEE(body.Bytes()) != e.CRC32:
		return state, errors.New("the saved state fails its checksum")
	case json.Unmarshal(e.State, &state) != nil:
		return state, errors.New("the saved state holds values that cannot be read")
	}
	for _, l := range state.Latches {
		if l.Level < rack.Trip || l.Code == "" {
			return state, errors.New("the saved state holds a latch that is no trip")
		}
	}
	return state, nil
}

func (p *Protector) restore(saved Saved) {
	if !saved.Exists && saved.Data == nil {
		return
	}
	state, err := decodeState(saved.Data)
	if err != nil {
		state = savedState{Latches: []savedLatch{stateDamaged(err.Error())}}
	}
	p.disconnected = state.Disconnected
	p.savedPrecharge = prechargeHistory{
		failures: state.PrechargeFailures, cooling: state.ResistorCooling, heating: state.Precharging,
	}
	p.sequencer.prechargeHistory = p.savedPrecharge
	for _, l := range state.Latches {
		place := rack.Place{Cell: l.Cell, Sensor: l.Sensor, Device: l.Device, BMU: l.BMU}
		k := alarmKey{l.Code, place, l.Name}
		if l.RackWide {
			k.place = rack.Place{}
		}
		a := p.alarms.byKey[k]
		if a == nil {
			a = p.alarms.add(k)
		}
		a.latched, a.traits, a.worst = max(a.latched, l.Level), p.rules.traitsOf(l.Code), mildest
		a.alarm = rack.Alarm{
			Code: l.Code, Place: place, Name: l.Name, Value: l.Value, Threshold: l.Threshold, Unit: l.Unit, Detail: l.Detail,
			Raised: p.now,
		}
		if l.First {
			p.alarms.first.origin = a
		}
		if l.Acknowledged {
			a.acknowledgedAt = l.Level
		}
	}
	p.alarms.restoreFirstCause()
}
