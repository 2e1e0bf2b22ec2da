package linktest

import (
	"math"
	"time"
)

const (
	binWidth = 10 * time.Microsecond
	// lastBin takes every latency from 10 s up.
	lastBin = 1_000_000
)

// histogram holds latencies in memory that does not grow with their number.
type histogram struct {
	bins        []uint32
	count       uint64
	least, most time.Duration
}

func (h *histogram) add(d time.Duration) {
	bin := int(min(d/binWidth, lastBin))
	if bin >= len(h.bins) {
		h.bins = append(h.bins, make([]uint32, bin+1-len(h.bins))...)
	}
	if h.count == 0 {
		h.least = d
	}
	h.bins[bin]++
	h.count, h.least, h.most = h.count+1, min(h.least, d), max(h.most, d)
}

// quantile returns the latency that a share q does not exceed, to within half a bin.
func (h *histogram) quantile(q float64) time.Duration {
	left := math.Ceil(q * float64(h.count))
	for bin, n := range h.bins[:min(len(h.bins), lastBin)] {
		left -= float64(n)
		if left <= 0 {
			return max(h.least, min(h.most, time.Duration(bin)*binWidth+binWidth/2))
		}
	}
	return h.most
}

func (h *histogram) summary() *Latency {
	if h.count == 0 {
		return nil
	}
	return &Latency{
		Min: ms(h.least), P50: ms(h.quantile(0.5)), P99: ms(h.quantile(0.99)), P999: ms(h.quantile(0.999)), Max: ms(h.most),
	}
}

func ms(d time.Duration) float64 { return float64(d.Round(binWidth).Microseconds()) / 1e3 }

// timeline follows a test through at most timelineSpans runs of packets.
type timeline struct {
	width int
	spans []span
}

const timelineSpans = 300

type span struct {
	answered, missed int
	sum, most        time.Duration
}

func newTimeline(packets int) timeline {
	return timeline{width: max(1, (packets+timelineSpans-1)/timelineSpans)}
}

// add takes the packets in order, from 1. One that no node answered has a latency of 0.
func (t *timeline) add(packet int, latency time.Duration, missed int) {
	if (packet-1)/t.width == len(t.spans) {
		t.spans = append(t.spans, span{})
	}
	s := &t.spans[len(t.spans)-1]
	s.missed += missed
	if latency > 0 {
		s.answered, s.sum, s.most = s.answered+1, s.sum+latency, max(s.most, latency)
	}
}
