package scenario

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

// linkKinds are faults of the path from the host to the monitors.
var linkKinds = []Kind{
	{
		Name: "bmu-lost", Help: "Takes a BMU out of reach.",
		required: keys("bmu"),
		check:    checkBMUCanBeLost,
		set:      func(b *Bench, e *Event, on bool) { b.SetBMULost(rack.BMU(e.BMU.Value), on) },
	},
	{
		Name: "chain-break", Help: "Cuts the ring above a device, or above the bridge with 0.",
		required: keys("device"), links: []rack.LinkKind{rack.Chain},
		ranges: func(s *Scenario) map[string]span {
			return map[string]span{"device": {0, float64(s.HardwareTopology().Devices())}}
		},
		set: func(b *Bench, e *Event, on bool) { b.SetCut(e.device(), on) },
	},
	{
		Name: "port-lost", Help: "Unplugs the link's port.",
		set: func(b *Bench, _ *Event, on bool) { b.Line().SetLost(on) },
	},
	{
		Name: "port-delay", Help: "Holds back what the link's port receives, and passes it on in bursts.",
		required: keys("by"),
		examples: map[string]any{"by": "16ms"},
		check:    checkPortDelay,
		set:      func(b *Bench, e *Event, on bool) { b.Line().SetLatency(while(on, e.By.Value)) },
	},
	{
		Name: "line-noise", Help: "Corrupts a share of the link's bytes.",
		required: keys("rate"),
		set:      func(b *Bench, e *Event, on bool) { b.SetNoise(while(on, e.Rate.Value)) },
	},
	{
		Name: "interference", Help: "Loses a share of the packets on some radio channels, or on all.",
		required: keys("loss"), optional: keys("channels"), links: []rack.LinkKind{rack.Wireless},
		check: checkRadioChannels,
		set: func(b *Bench, e *Event, on bool) {
			channels := e.Channels
			if channels == nil {
				channels = wbms.DenyList(0).Hops()
			}
			b.Radio().SetInterference(channels, while(on, e.Loss.Value))
		},
	},
	{
		Name: "repeated-replies", Help: "Delivers a share of the radio's replies twice.",
		required: keys("rate"), links: []rack.LinkKind{rack.Wireless},
		examples: map[string]any{"rate": 0.2},
		set:      func(b *Bench, e *Event, on bool) { b.Radio().SetRepeats(while(on, e.Rate.Value)) },
	},
}

func checkBMUCanBeLost(s *Scenario, e *Event) error {
	if e.BMU.Value == 1 && s.Link == rack.Chain && s.Chain.Base == chain.MonitorBase {
		return rack.BadSetting("bmu", "BMU 1 holds the base, so no cut can lose it; use port-lost")
	}
	return nil
}

func checkPortDelay(_ *Scenario, e *Event) error {
	if e.By.Value <= 0 || e.By.Value > 10*time.Second {
		return rack.BadSetting("by", "%v is out of range; write a time such as \"16ms\", up to 10s", e.By.Value)
	}
	return nil
}

func checkRadioChannels(_ *Scenario, e *Event) error {
	if slices.ContainsFunc(e.Channels, func(c int) bool { return c < 0 || c >= wbms.Channels }) {
		return rack.BadSetting("channels", "the radio has channels 0 to %d", wbms.Channels-1)
	}
	return nil
}
