package scenario_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// These hold the monitor's own readings and faults, whatever protection makes of them.

func TestOneWrongSampleRaisesNoFault(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		r, random := start(t, parse(t, "link = %q\nduration = \"1h\"\nbmus = 1", link), scenario.Hooks{}), rand.New(rand.NewPCG(1, 2))
		r.Until(4 * time.Second)
		for range 30 {
			// A top input near 0 V, and neighbours that move apart, are what an open wire looks like.
			top, low := 13*(1+random.IntN(4)), 1+random.IntN(12)
			spikes := []map[int]float64{{top: 0.05}, {low: 4.4, low + 1: 2.2}, {low: 5}}[random.IntN(3)]
			for cell, volts := range spikes {
				r.Begin(&scenario.Event{Kind: "sample-spike", Cell: rack.Some(cell), Volts: rack.Some(volts)})
			}
			if stood, incomplete := faultsOver(r, 430*time.Millisecond); len(stood) > 0 || incomplete > 0 {
				t.Fatalf("after %v the faults stood for %v, and readings were missing for %v", spikes, stood, incomplete)
			}
		}
	})
}

func TestOneFailedSelfTestRaisesNoFault(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		r := start(t, parse(t, "%sbmus = 1", keys), scenario.Hooks{})
		r.Until(3 * time.Second)
		// Each lasts for less than the time between two tests, and together they cover every moment of a round.
		for _, e := range []scenario.Event{
			{Kind: "adc-drift", Cell: rack.Some(5), Volts: rack.Some(0.02)}, {Kind: "balance-fet-stuck", Cell: rack.Some(30)},
		} {
			for shift := range 20 {
				r.Begin(&e)
				r.Loop.RunFor(200 * time.Millisecond)
				r.End(&e)
				if stood, _ := faultsOver(r, 8*time.Second); len(stood) > 0 {
					t.Fatalf("%s, try %d: the faults stood for %v", e.Kind, shift, stood)
				}
			}
		}
	})
}

func TestAChatteringThermistorIsSoonBack(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		r := start(t, parse(t, "link = %q\nduration = \"1h\"\nbmus = 1", link), scenario.Hooks{})
		r.Until(4 * time.Second)
		longest := map[string]time.Duration{}
		for i := range 32 {
			e := []scenario.Event{
				{Kind: "thermistor-open", Sensor: rack.Some(1 + i)},
				{Kind: "mux-stuck", Device: rack.Some(2), Mux: rack.Some(1 + i/16), Channel: rack.Some(i / 2 % 8)},
			}[i%2]
			r.Begin(&e)
			_, during := faultsOver(r, 420*time.Millisecond)
			r.End(&e)
			_, after := faultsOver(r, 2130*time.Millisecond)
			longest[e.Kind] = max(longest[e.Kind], during+after)
		}
		t.Logf("readings were missing for up to %v", longest)
		if thermistor, mux := longest["thermistor-open"], longest["mux-stuck"]; thermistor == 0 || thermistor > 900*time.Millisecond ||
			mux == 0 || mux > 1900*time.Millisecond {
			t.Error("that is too long, or nothing was noticed")
		}
	})
}

func TestAComparatorsFlagCountsOnlyIfItComesBack(t *testing.T) {
	r := start(t, parse(t, `link = "chain"
chip = "bq79616"
bmus = 1
duration = "1h"
comparators = {overvoltage = "3.55 V", undervoltage = "2.8 V", overtemperature = "45 C", undertemperature = "0 C"}`), scenario.Hooks{})
	r.Until(3 * time.Second)
	for i := range 40 {
		e := []scenario.Event{
			{Kind: "thermistor-open", Sensor: rack.Some(3)}, {Kind: "cell-voltage", Cell: rack.Some(7), Volts: rack.Some(3.56)},
		}[i/20]
		r.Begin(&e)
		r.Loop.RunFor(420 * time.Millisecond)
		r.End(&e)
		if stood, _ := faultsOver(r, 7780*time.Millisecond); stood[rack.ChipComparator] > 0 {
			t.Fatalf("%s, try %d: the faults stood for %v", e.Kind, i, stood)
		}
	}
}

func TestReadingsAreSoonBackAfterAGap(t *testing.T) {
	for _, c := range []struct {
		link, event string
		lasts       time.Duration
	}{
		{"wireless", `kind = "interference", loss = 1.0`, 700 * time.Millisecond},
		{"wireless", `kind = "port-lost"`, time.Millisecond}, {"chain", `kind = "port-lost"`, time.Millisecond},
		{"can", `kind = "port-lost"`, time.Millisecond},
	} {
		for _, chip := range []string{"bq78706", "bq79616"} {
			if c.link == "can" && chip != "bq78706" {
				continue
			}
			r := start(t, parse(t, "link = %q\nchip = %q\nduration = \"1h\"\nevent = [{at = \"5s\", until = \"%v\", %s}]",
				c.link, chip, 5*time.Second+c.lasts, c.event), scenario.Hooks{})
			r.Until(5 * time.Second)
			_, incomplete := faultsOver(r, 5*time.Second)
			name := fmt.Sprint(c.link, " ", chip, ", ", c.event)
			if t.Logf("%s: readings were missing for %v", name, incomplete); incomplete > 1200*time.Millisecond {
				t.Errorf("%s: that is too long", name)
			}
		}
	}
}

func TestLosingOneCANFrameInAHundredLosesNoReading(t *testing.T) {
	t.Parallel()
	r := start(t, parse(t, "link = \"can\"\nduration = \"1h\"\nevent = [{at = \"5s\", kind = \"line-noise\", rate = 0.001}]"), scenario.Hooks{})
	r.Until(5 * time.Second)
	if stood, incomplete := faultsOver(r, 5*time.Minute); len(stood) > 0 || incomplete > 0 {
		t.Errorf("the faults stood for %v, and readings were missing for %v", stood, incomplete)
	}
	wantAccurate(t, r.Report())
}
