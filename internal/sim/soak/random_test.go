package soak

import (
	"fmt"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/insulation"
	"github.com/rackbms/rackbms/internal/driver/meter"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

func TestTheCheckerKnowsEveryKindOfEvent(t *testing.T) {
	for _, k := range scenario.Kinds() {
		if _, known := effects[k.Name]; !known {
			t.Errorf("effects.go does not say what %s may cause", k.Name)
		}
	}
	if len(effects) != len(scenario.Kinds()) {
		t.Error("effects.go has a kind that scenarios lack")
	}
}

// everything lists what a scenario can have, by the tables of the scenarios and the drivers.
func everything() (all []string) {
	add := func(what string, names ...string) {
		for _, name := range names {
			all = append(all, what+" "+name)
		}
	}
	for _, k := range scenario.Kinds() {
		add("event", k.Name)
		add(k.Name, k.Choices()...)
	}
	for _, c := range rack.Commands() {
		add("command", string(c))
	}
	for _, chip := range bq.Monitors() {
		add(chip.Name, string(rack.Wireless), string(rack.Chain))
	}
	add(bq.BQ78706().Name, string(rack.CAN))
	for _, where := range []string{"lone", "bank"} {
		add(where+" link", string(rack.Wireless), string(rack.Chain), string(rack.CAN))
		add(where+" sensor", current.Kinds()...)
		add(where+" module", switchgear.Kinds()...)
		add(where+" meter", meter.Kinds()...)
		add(where+" insulation", insulation.Kinds()...)
	}
	add("input", inputNames...)
	add("cells", "416")
	return all
}

func TestTheGeneratorDrawsEverything(t *testing.T) {
	drawn := map[string]bool{}
	for seed := range int64(5000) {
		s, where := Random(seed), "lone"
		if s.IsBank() {
			where = "bank"
		}
		for what, name := range map[string]string{
			s.Chip: string(s.Link), "cells": fmt.Sprint(s.Topology().Cells()), where + " link": string(s.Link),
			where + " sensor": s.Sensor.Kind, where + " module": s.Contactors.Kind, where + " meter": s.Meter.Kind,
			where + " insulation": s.Insulation.Kind,
		} {
			drawn[what+" "+name] = true
		}
		for _, e := range s.Events {
			drawn["event "+e.Kind], drawn[e.Kind+" "+e.Which.Value+e.Command.Value+e.Name.Value] = true, true
		}
	}
	for _, thing := range everything() {
		if !drawn[thing] {
			t.Errorf("no scenario has the %s", thing)
		}
	}
}
