package wbms_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/wbms"
)

func ExampleNetwork_Latency() {
	n := wbms.DefaultNetwork()
	shortest, longest := n.Latency(wbms.ReferencePoll, 0)
	fmt.Println(n.Superframe(), shortest.Round(100*time.Microsecond), longest.Round(100*time.Microsecond))
	// Output: 16.48ms 24.1ms 40.6ms
}

// The figures are those of section 3.4.1.2 of the TIDA-010976 design guide.
func TestLatencyMatchesTheGuide(t *testing.T) {
	for _, c := range []struct {
		retries            int
		shortest, measured float64
	}{{0, 24.1, 39.2}, {3, 72.9, 88}} {
		low, high := wbms.DefaultNetwork().Latency(wbms.ReferencePoll, c.retries)
		if math.Abs(low.Seconds()*1e3/c.shortest-1) > 0.02 || high.Seconds()*1e3 < c.measured {
			t.Errorf("%d retries: %v to %v, want %v ms to %v ms or more", c.retries, low, high, c.shortest, c.measured)
		}
	}
}

func TestTheGuidesSlotJustHoldsItsPoll(t *testing.T) {
	n := wbms.DefaultNetwork()
	if err := n.Fits(wbms.ReferencePoll); err != nil || n.MaxReply() != 168 || wbms.SmallestUplink(168) != 90 {
		t.Errorf("%v; the slot holds %d bytes", err, n.MaxReply())
	}
}

func TestSmallestSlotsFitAndNoSmallerOnesDo(t *testing.T) {
	for reply := 10; reply <= 251; reply++ {
		x := wbms.Exchange{Request: 14 + reply%40, Reply: reply}
		n := wbms.DefaultNetwork()
		n.UplinkSlot, n.DownlinkSlot = wbms.SmallestUplink(reply), n.SmallestDownlink(x)
		if n.Fits(x) != nil || n.Validate() != nil || n.MaxRequest() < x.Request {
			t.Fatalf("%+v: %v, %v", x, n.Fits(x), n.Validate())
		}
		up, down := n, n
		up.UplinkSlot--
		down.DownlinkSlot--
		if up.Fits(x) == nil || down.Fits(x) == nil {
			t.Fatalf("%+v fits in less than %+v", x, n)
		}
	}
	n := wbms.Network{UplinkSlot: 255, DownlinkSlot: 9999}
	if n.Fits(wbms.Exchange{Reply: 252}) == nil || n.Fits(wbms.Exchange{Request: 256}) == nil {
		t.Error("more than a radio frame fits")
	}
}

func TestSuperframeAndKeepAlive(t *testing.T) {
	n := wbms.DefaultNetwork()
	if n.KeepAlivePeriod() != 17*16480*time.Microsecond || n.Cycle(wbms.ReferencePoll) != 2*16480*time.Microsecond {
		t.Error(n.KeepAlivePeriod(), n.Cycle(wbms.ReferencePoll))
	}
}
