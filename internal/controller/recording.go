package controller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// The notes that a rack adds to a recording, after its name, so that the recording can be played by itself.
const startNote, commandNote, waiveNote, resumeNote = "/start", "/command", "/waive", "/resume"

// stop stands for the program's end among the recorded commands.
const stop rack.Command = "stop"

// Beginning is how a recorded rack started.
type Beginning struct {
	// Settings is the rack's table, as TOML.
	Settings   string `json:"settings"`
	Sensor     bool   `json:"sensor"`
	Contactors bool   `json:"contactors"`
	InBank     bool   `json:"in_bank,omitempty"`
	Meter      bool   `json:"meter,omitempty"`
	Insulation bool   `json:"insulation,omitempty"`
	// Latches is the stored protection state, if there was one.
	Latches *string `json:"latches,omitempty"`
}

// Recording returns the options with the rack's ports, commands and settings going to a recorder, which may be nil.
func (o Options) Recording(loop *clock.Loop, s *Settings, r *record.Recorder) Options {
	if r == nil {
		return o
	}
	b := Beginning{Settings: string(tomlfile.Plain(s, nil)), Sensor: o.Ports.Sensor != nil, Contactors: o.Ports.Contactors != nil}
	b.Meter, b.Insulation = o.Ports.Meter != nil, o.Ports.Insulation != nil
	if o.Store != nil {
		if data, err := o.Store.Load(LatchFile); !errors.Is(err, fs.ErrNotExist) {
			latches := string(data)
			b.Latches = &latches
		}
	}
	b.InBank = o.InBank
	o.OnOrder = func(order rack.BankOrder) { r.Note(loop, s.Name+orderNote, encodeOrder(order)) }
	o.Ports = o.Ports.Recorded(loop, s, r)
	text, _ := json.Marshal(b) // it holds only strings and flags
	r.Note(loop, s.Name+startNote, string(text))
	o.OnCommand = func(c rack.Command) { r.Note(loop, s.Name+commandNote, string(c)) }
	o.OnThresholds = func(t Thresholds) { r.Note(loop, s.Name+thresholdsNote, string(tomlfile.Plain(t, nil))) }
	o.OnReplace = func(b rack.BMU) { r.Note(loop, s.Name+replaceNote, fmt.Sprint(b)) }
	o.OnWaive = func(code rack.Code, waived bool) {
		note := resumeNote
		if waived {
			note = waiveNote
		}
		r.Note(loop, s.Name+note, string(code))
	}
	return o
}

// FindBeginning reads a recording as far as the start of a rack, or of the first rack if the name is empty.
func FindBeginning(r *record.Reader, name string) (b Beginning, err error) {
	for {
		rec, err := r.Next()
		if errors.Is(err, io.EOF) {
			return b, fmt.Errorf("it holds no start of a rack %s; only recordings of run, demo and simulate can be played, "+
				"and frame decode explains any", name)
		} else if err != nil {
			return b, err
		}
		owner, isStart := strings.CutSuffix(rec.Port.Name, startNote)
		if isStart && rec.Op == record.Note && (name == "" || owner == name) {
			return b, json.Unmarshal([]byte(rec.Text), &b)
		}
	}
}

// recordedStore gives a played rack the latches that the recorded one started with.
type recordedStore struct{ latches *string }

func (s recordedStore) Load(name string) ([]byte, error) {
	if name != LatchFile || s.latches == nil {
		return nil, fs.ErrNotExist
	}
	return []byte(*s.latches), nil
}

func (recordedStore) Save(string, func() ([]byte, error)) {}
func (recordedStore) Flush(context.Context) error         { return nil }

// Play runs a recording through a controller with valid settings, in virtual time.
func Play(
	ctx context.Context, r *record.Reader, b Beginning, s Settings, onSnapshot func(*rack.Snapshot),
) (record.Result, error) {
	loop := clock.NewVirtual()
	defer loop.Close()
	player := record.NewPlayer(loop, r)
	var present port.Opener = func() (port.Port, error) { return nil, fs.ErrNotExist }
	ports := Ports{Link: present}
	if b.Sensor {
		ports.Sensor = present
	}
	if b.Contactors {
		ports.Contactors = present
	}
	if b.Meter {
		ports.Meter = present
	}
	if b.Insulation {
		ports.Insulation = present
	}
	ports = ports.Map(&s, func(about record.Port, _ port.Opener) port.Opener { return player.Opener(about.Name) })
	played, err := New(loop, s, Options{Ports: ports, Store: recordedStore{b.Latches}, OnSnapshot: onSnapshot, InBank: b.InBank})
	if err != nil {
		return record.Result{}, err
	}
	// What is refused or fails shows in the snapshots.
	player.OnNote(s.Name+commandNote, func(text string) {
		if c := rack.Command(text); c == stop {
			loop.Go(func() { _ = played.Shutdown() })
		} else {
			_ = played.Do(c, "recording")
		}
	})
	player.OnNote(s.Name+waiveNote, func(code string) { played.Waive(rack.Code(code), true) })
	player.OnNote(s.Name+resumeNote, func(code string) { played.Waive(rack.Code(code), false) })
	player.OnNote(s.Name+orderNote, played.playOrder)
	player.OnNote(s.Name+thresholdsNote, played.playThresholds)
	player.OnNote(s.Name+replaceNote, played.playReplace)
	return player.Run(ctx)
}
