package wireless_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

func stopped(s *setup)    { s.hardware.Running = false }
func onlyPublic(s *setup) { s.commands = wbms.PublicCommands() }

func TestWhatOpenSaysOfANetworkThatCannotWork(t *testing.T) {
	for says, c := range map[string]struct {
		changes []func(*setup)
		spoil   func(*rig)
	}{
		"the main node is silent at 921600 baud": {changes: []func(*setup){stopped, onlyPublic}},
		"no node answers a raw command":          {changes: []func(*setup){stopped}},
		"the baud rate is probably not 921600":   {spoil: func(r *rig) { r.cable.spoils = func(p []byte) { clear(p) } }},
		"node 1 answers with the number 1; set wireless.reply_node_base = 1": {
			changes: []func(*setup){func(s *setup) { s.hardware.Radio.ReplyBase = 1 }},
		},
		"node 2 answers with the number 1; set wireless.reply_node_base = 0": {
			[]func(*setup){func(s *setup) { s.ReplyBase = 1 }}, func(r *rig) { r.rack.SetBMULost(1, true) },
		},
		"BMU 1 has more than the 2 monitors":          {changes: []func(*setup){func(s *setup) { s.hardware.Topology.DeviceCells = []int{8, 8, 8} }}},
		"did not form within 10s: BMU 2 did not join": {[]func(*setup){starting}, func(r *rig) { r.rack.SetBMULost(2, true) }},
		"cannot start the network: no reply: the main node is silent": {
			[]func(*setup){starting, func(s *setup) { s.hardware.Radio.Commands = wbms.PublicCommands() }},
			func(r *rig) { r.cable.stallUntil = rack.Never },
		},
	} {
		run(t, func(r *rig) {
			if c.spoil != nil {
				c.spoil(r)
			}
			r.says("the error", r.open(), says)
			r.want("whether it said so within 15 s", r.loop.Now() < rack.Instant(15*sec), true)
		}, c.changes...)
	}
}

func TestReopeningThePortResetsNothingAndSleepResetsEverything(t *testing.T) {
	for _, change := range []func(*setup){usual, starting, single} {
		run(t, func(r *rig) {
			r.label()
			r.poll()
			r.rack.Line().SetLost(true)
			r.want("whether an exchange fails", r.Exchange(link.Every, 0, []link.Op{link.Read(spare, 1)}) != nil, true)
			r.Close()
			r.want("whether opening does", r.open() != nil, true)
			r.rack.Line().SetLost(false)
			began := r.loop.Now()
			r.must(r.open())
			r.want("resumed, and quickly", fmt.Sprint(r.Resumed(), r.loop.Now().Sub(began) < 100*ms), "true true")
			r.want("afterwards", r.poll(), labelled)

			r.must(r.Sleep())
			r.want("keep-alive", r.rack.Radio().KeepAlive(), true)
			r.Close()
			r.must(r.open())
			r.want("after sleep", fmt.Sprint(r.Resumed(), " ", r.poll()), "false 1=0 2=0 3=0 4=0")
		}, change)
	}
	run(t, func(r *rig) {
		r.label()
		r.says("sleep with the public commands", r.Sleep(), "lacks keep-alive")
	}, onlyPublic)
}

func TestAnAddressThatIsLostWhileReopeningMakesNoMonitorPassForAnother(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		r.poll()
		r.Close()
		requests := 0
		r.cable.drops = func(commands []bq.Frame) bool {
			requests++
			first := commands[0]
			isFirstAddress := first.Register == link.NorthAddress && len(first.Data) == 1 && first.Data[0] == 0
			return requests == 1 || isFirstAddress // an unanswered probe has the monitors addressed again
		}
		r.must(r.open())
		r.cable.drops = nil
		r.want("with every address one too high", r.poll(), "")
		r.want("once that is repaired", r.serve(3*sec), labelled)
	}, single)
}

func TestAMonitorThatResetsOrShutsDownIsRepairedAlone(t *testing.T) {
	for _, change := range []func(*setup){usual, single} {
		for name, c := range map[string]struct {
			happen func(*rig)
			labels string
		}{
			"a base resets":      {func(r *rig) { r.rack.Chip(3).Brownout(r.loop.Now()) }, "1=1 2=2 3=0 4=4"},
			"a top resets":       {func(r *rig) { r.rack.Chip(2).Brownout(r.loop.Now()) }, "1=1 2=0 3=3 4=4"},
			"a top shuts down":   {func(r *rig) { r.rack.Chip(4).ShutDown(r.loop.Now()) }, "1=1 2=2 3=3 4=0"},
			"a radio has a blip": {func(r *rig) { r.rack.SetBMULost(1, true); r.serve(sec); r.rack.SetBMULost(1, false) }, labelled},
		} {
			run(t, func(r *rig) {
				r.label()
				c.happen(r)
				r.want("after "+name, r.serve(map[bool]time.Duration{false: 300 * ms, true: 1500 * ms}[r.Single]), c.labels)
			}, change)
		}
	}
}

func TestOpenWakesMonitorsThatTheNodeLeftAsleep(t *testing.T) {
	run(t, func(r *rig) {
		r.rack.Chip(4).ShutDown(r.loop.Now())
		r.label()
		r.want("the monitors", r.poll(), labelled)
	})
}

func wakes(commands []bq.Frame) bool {
	return commands[0].Register == link.Control && commands[0].Data[0] == link.SendWake
}

func TestASilentBMUIsExplainedAndRepairedAtItsOwnRate(t *testing.T) {
	for says, c := range map[string]struct {
		happen  func(*rig)
		repairs [2]int // in 4.5 s, the least and the most
	}{
		"its radio does not answer":          {func(r *rig) { r.rack.SetBMULost(2, true) }, [2]int{2, 2}},
		"but its base monitor does not":      {func(r *rig) { r.rack.Chip(3).ShutDown(r.loop.Now()) }, [2]int{6, 8}},
		"device 3 is the last that answered": {func(r *rig) { r.rack.Chip(4).ShutDown(r.loop.Now()); r.cable.drops = wakes }, [2]int{6, 8}},
		"replies do not arrive whole":        {func(*rig) {}, [2]int{0, 0}},
	} {
		run(t, func(r *rig) {
			r.label()
			c.happen(r)
			r.cable.requests = nil
			r.serve(4500 * ms)
			repairs := len(slices.DeleteFunc(r.cable.requests, func(commands []bq.Frame) bool {
				return !slices.ContainsFunc(commands,
					func(f bq.Frame) bool { return f.Register == link.Control && f.Data[0] == link.TakeAddress })
			}))
			r.says("the explanation", r.Explain(2), says)
			if repairs < c.repairs[0] || repairs > c.repairs[1] {
				t.Errorf("%s: %d repairs", says, repairs)
			}
		})
	}
}

func TestABoardThatTheSettingsLackIsAMismatchForAsLongAsItIsThere(t *testing.T) {
	third := func(s *setup) { s.hardware.Topology.BMUs = 3 }
	run(t, func(r *rig) {
		r.label()
		r.want("the others' replies", r.serve(200*ms), labelled)
		r.says("on a running network", r.Faults.All(), "node 3 answers, and the settings have 2 BMUs")
		r.rack.SetBMULost(3, true)
		r.serve(4500 * ms)
		r.want("the faults soon after it has gone", len(r.Faults.All()), 1)
		r.serve(sec)
		r.want("and later", r.Faults.All(), "[]")
	}, third, func(s *setup) { s.hardware.Radio.Network = wbms.DefaultNetwork(); s.hardware.Radio.Network.Nodes = 3 })

	for wait, faults := range map[int]int{30: 1, 0: 0} {
		run(t, func(r *rig) {
			r.must(r.open())
			r.want("the faults as soon as it is open", len(r.Faults.All()), faults)
			if faults > 0 {
				r.says("on one that is started", r.Faults.All(), "3 boards ask to join network DDDD, and the settings have 2")
			}
		}, starting, third, func(s *setup) { s.UnlistedWait = wait })
	}
	for later, faults := range map[time.Duration]int{3 * sec: 1, 11 * sec: 0} {
		run(t, func(r *rig) {
			r.rack.SetBMULost(3, true)
			r.label()
			r.serve(later)
			r.rack.SetBMULost(3, false)
			r.serve(2500 * ms)
			r.want(fmt.Sprint("the faults when it is switched on after ", later), len(r.Faults.All()), faults)
		}, starting, third)
	}
}

// discover replaces the rig's link by one that finds out everything itself, and spells what it found.
func (r *rig) discover(named *bq.Chip, expected int) string {
	r.Close()
	s := r.Settings
	s.Nodes, s.ReplyBase = expected, 0
	l, found, err := wireless.Discover(r.loop, r.openPort, s, r.commands, named, r.take)
	if err != nil {
		return err.Error()
	}
	r.Link = l
	return fmt.Sprintf("%s %v from %d, woken %v", found.Chip.Name, found.Monitors, found.Settings.ReplyBase, found.Woken)
}

func TestDiscovery(t *testing.T) {
	fromOne := func(s *setup) { s.ReplyBase, s.hardware.Radio.ReplyBase = 1, 1 }
	for name, c := range map[string]struct {
		change       func(*setup)
		before       func(*rig)
		expected     int
		found, polls string
	}{
		"a running rack":     {usual, (*rig).label, 0, "bq78706 [2 2] from 0, woken false", labelled},
		"nodes counted from": {fromOne, (*rig).label, 0, "bq78706 [2 2] from 1, woken false", labelled},
		"lone monitors":      {boards(3, 8), (*rig).label, 0, "bq78706 [1 1 1] from 0, woken false", "1=1 2=2 3=3"},
		"a stopped network":  {starting, func(*rig) {}, 2, "bq78706 [2 2] from 0, woken true", "1=0 2=0 3=0 4=0"},
		"one that sleeps":    {usual, func(r *rig) { r.label(); r.must(r.Sleep()) }, 0, "bq78706 [2 2] from 0, woken true", "1=0 2=0 3=0 4=0"},
		"a monitor that has shut down": {
			usual, func(r *rig) { r.label(); r.rack.Chip(4).ShutDown(r.loop.Now()) }, 0, "bq78706 [2 2] from 0, woken true", "1=1 2=2 3=3 4=0",
		},
		"one that does not wake": {
			usual, func(r *rig) { r.label(); r.rack.Chip(2).ShutDown(r.loop.Now()); r.cable.drops = wakes }, 0, "bq78706 [1 2] from 0, woken false", "",
		},
		"a first radio that is lost": {
			usual, func(r *rig) { r.label(); r.rack.SetBMULost(1, true) }, 3, "bq78706 [-1 2 -1] from 0, woken false", "3=3 4=4",
		},
		"a dead base": {
			usual, func(r *rig) { r.label(); r.rack.Chip(1).ShutDown(r.loop.Now()) }, 0, "bq78706 [0 2] from 0, woken false", "3=3 4=4",
		},
		"no network":         {stopped, func(*rig) {}, 0, "the main node talks, but no node answers", ""},
		"nor a command set":  {func(s *setup) { stopped(s); onlyPublic(s) }, func(*rig) {}, 0, "the command set needs resume", ""},
		"nothing but radios": {boards(1, 8), func(r *rig) { r.rack.Chip(1).ShutDown(r.loop.Now()) }, 0, "no monitor does", ""},
	} {
		run(t, func(r *rig) {
			c.before(r)
			r.says(name, r.discover(nil, c.expected), c.found)
			if c.polls != "" {
				r.want("a poll of "+name, r.poll(), c.polls)
			}
		}, c.change)
	}
	run(t, func(r *rig) {
		r.says("the wrong chip", r.discover(bq.BQ79616(), 0), "BMU 1's first monitor is not a bq79616")
		r.rack.Radio().SetInterference(wbms.DenyList(0).Hops(), 0.3)
		for range 4 {
			r.says("in bad air", r.discover(nil, 0), "bq78706 [2 2] from 0")
		}
	})
}

func TestSettingsAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	eight := []wbms.MAC{1, 2, 3, 4, 5, 6, 7, 8}
	for i, c := range []struct {
		refused string
		change  func(*wireless.Settings)
	}{
		{"", func(s *wireless.Settings) {
			s.Baud, s.MACs, s.ReplyBase, s.Tick, s.JoinTimeout = 9600, eight, 1, ms, sec
		}},
		{"", func(s *wireless.Settings) { s.OpenJoin, s.Latency, s.UnlistedWait = true, 0, 0 }},
		{"", func(s *wireless.Settings) { s.Latency, s.UnlistedWait = 200*ms, 1000 }},
		{"baud", func(s *wireless.Settings) { s.Baud = 9599 }},
		{"macs", func(s *wireless.Settings) { s.MACs = eight[1:] }},
		{"macs", func(s *wireless.Settings) { s.MACs = append([]wbms.MAC{8}, eight[1:]...) }},
		{"open_join", func(s *wireless.Settings) { s.MACs, s.OpenJoin = eight, true }},
		{"reply_node_base", func(s *wireless.Settings) { s.ReplyBase = 2 }},
		{"tick", func(s *wireless.Settings) { s.Tick = 0 }},
		{"tick", func(s *wireless.Settings) { s.Tick = 2 * ms }},
		{"join_timeout", func(s *wireless.Settings) { s.JoinTimeout = 999 * ms }},
		{"latency", func(s *wireless.Settings) { s.Latency = -ms }},
		{"latency", func(s *wireless.Settings) { s.Latency = 201 * ms }},
		{"unlisted_wait", func(s *wireless.Settings) { s.UnlistedWait = -1 }},
		{"unlisted_wait", func(s *wireless.Settings) { s.UnlistedWait = 1001 }},
	} {
		s, refused := wireless.DefaultSettings(), ""
		c.change(&s)
		if bad, ok := errors.AsType[*rack.SettingError](s.Validate()); ok {
			refused = bad.Key
		}
		if refused != c.refused {
			t.Errorf("case %d: %q is refused, want %q", i+1, refused, c.refused)
		}
	}
}

func TestPlaceholderCommandsAreForTheEmulatorAlone(t *testing.T) {
	s := wireless.DefaultSettings()
	for emulator, want := range map[bool]*wbms.CommandSet{true: wbms.EmulatorCommands(), false: wbms.PublicCommands()} {
		if set, err := s.CommandSet(emulator); set != want || err != nil {
			t.Errorf("with emulator %v: %v", emulator, err)
		}
	}
	s.OpenJoin = true
	if _, err := s.CommandSet(false); err == nil {
		t.Error("the public commands can start a network")
	}
	s.Commands = "no-such-file.toml"
	if _, err := s.CommandSet(true); err == nil {
		t.Error("a missing file is taken")
	}
}
