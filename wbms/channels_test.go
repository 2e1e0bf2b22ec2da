package wbms_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/wbms"
)

func TestDenyListsAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"": "none", "None": "none", "wifi1": "0-8", "Wi-Fi 6": "11-20", "wifi11": "24-32", "3 4;5, 36": "3-5, 36", " 7 – 9 ": "7-9",
		"37": "", "9-7": "", "wifi15": "", "3x": "", "-1": "",
	} {
		var d wbms.DenyList
		if err := d.UnmarshalText([]byte(text)); (err != nil) != (want == "") || err == nil && d.String() != want {
			t.Errorf("%q: got %v, %v", text, d, err)
		}
	}
}

func TestDenyListSurvivesEachOfItsForms(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := wbms.DenyList(rapid.Uint64Max(1<<wbms.Channels-1).Draw(t, "list"))
		var back wbms.DenyList
		if err := back.UnmarshalText([]byte(d.String())); err != nil || back != d || wbms.DenyListOfMask(d.Mask()) != d {
			t.Fatalf("%v came back as %v, %v", d, back, err)
		}
		hops := slices.Compact(slices.Sorted(slices.Values(d.Hops())))
		if len(hops) != d.Usable() || slices.ContainsFunc(hops, d.Has) || (d.Validate() == nil) != (len(hops) >= 15) {
			t.Fatalf("%v hops over %v", d, hops)
		}
	})
}

func TestChannelPlan(t *testing.T) {
	for channel, want := range map[int]int{0: 2404, 10: 2424, 11: 2428, 36: 2478} {
		if got := wbms.Frequency(channel); got != want {
			t.Errorf("channel %d is at %d MHz", channel, got)
		}
	}
	if got := wbms.DenyList(0).Hops()[:4]; !slices.Equal(got, []int{20, 2, 21, 3}) {
		t.Error(got)
	}
}

func FuzzText(f *testing.F) {
	f.Add("wifi6, 33-36")
	f.Add("00-12-4b-00-1c-aa-bb-01")
	f.Fuzz(func(t *testing.T, text string) {
		var d, d2 wbms.DenyList
		if d.UnmarshalText([]byte(text)) == nil && (d2.UnmarshalText([]byte(d.String())) != nil || d != d2) {
			t.Errorf("%v came back as %v", d, d2)
		}
		var m, m2 wbms.MAC
		if m.UnmarshalText([]byte(text)) == nil && (m2.UnmarshalText([]byte(m.String())) != nil || m != m2) {
			t.Errorf("%v came back as %v", m, m2)
		}
	})
}
