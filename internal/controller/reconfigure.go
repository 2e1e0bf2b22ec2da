package controller

import (
	"context"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Thresholds are the settings that a running rack can take.
type Thresholds struct {
	Protection    Protection       `toml:"protection"`
	MaskedSensors []rack.Sensor    `toml:"masked_sensors"`
	Balance       balance.Settings `toml:"balance"`
	Health        health.Settings  `toml:"health"`
	Weaknesses    []string         `toml:"weaknesses"`
}

// Thresholds may read the cell profile's file, so it is not for a rack's loop. The settings must be valid.
func (s *Settings) Thresholds() Thresholds {
	cells := s.profileChemistry()
	return Thresholds{
		Protection: s.HeldTo(cells), MaskedSensors: s.MaskedSensors,
		Balance: s.Balance, Health: s.Health, Weaknesses: s.weaknesses(cells),
	}
}

// NeedsRestart reports whether a key of a rack's table, such as "expiry.cell", is read only at the start.
func NeedsRestart(key string, inBank bool) bool {
	switch key {
	case "balance.enabled", "balance.resistor":
		return true
	case "connecting.bus_window":
		return inBank // the bank plans with it
	}
	table, _, _ := strings.Cut(key, ".")
	return !slices.Contains([]string{
		"max_charge", "max_discharge", "auto_connect", "masked_sensors",
		"alarms", "limits", "connecting", "opening", "recover", "drain", "balance", "health",
	}, table)
}

// Reconfigure hands the rack new thresholds, and waits until it has them. Any goroutine may call it.
// If ctx ends first, the rack still takes them when its loop goes on.
func (r *Rack) Reconfigure(ctx context.Context, t Thresholds) error {
	taken := make(chan struct{})
	r.loop.Post(func() {
		r.TakeThresholds(t)
		close(taken)
	})
	select {
	case <-taken:
		return nil
	case <-r.halted:
		return errHalted
	case <-ctx.Done():
		return ctx.Err()
	}
}

// TakeThresholds is Reconfigure for a caller on the rack's own loop.
func (r *Rack) TakeThresholds(t Thresholds) {
	if r.options.OnThresholds != nil {
		r.options.OnThresholds(t)
	}
	r.settings.Protection, r.settings.MaskedSensors = t.Protection, t.MaskedSensors
	r.protector.Reconfigure(t.Protection)
	r.readings.Faults.ClearAll(rack.SensorMasked)
	r.announceWeaknesses(t.Weaknesses)
	if r.balancer != nil {
		r.balancer.Reconfigure(t.Balance)
	}
	if r.assessor != nil {
		r.assessor.Reconfigure(t.Health)
	}
}

// Discard frees a rack that will not be run.
func (r *Rack) Discard() { r.loop.Close() }

// thresholdsNote follows a rack's name in a recording, for a reload.
const thresholdsNote = "/thresholds"

// playThresholds takes recorded thresholds. Those that cannot be read change nothing, and the playback then differs.
func (r *Rack) playThresholds(text string) {
	var t Thresholds
	if tomlfile.Decode("the recording", []byte(text), &t) == nil {
		r.TakeThresholds(t)
	}
}
