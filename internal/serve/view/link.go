package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Link says whether the monitors can be reached.
type Link struct {
	Kind       string `json:"kind" enum:"wireless,chain,can"`
	Chip       string `json:"chip"`
	Up         bool   `json:"up"`
	Detail     string `json:"detail" doc:"What the link is doing, or why it is down."`
	CanBalance bool   `json:"can_balance"`
}

// LinkQuality describes the path to each BMU. Counts are since the controller started.
type LinkQuality struct {
	Link
	BadFrames uint64   `json:"bad_frames" doc:"Stretches of bytes that failed a checksum."`
	Reopens   uint64   `json:"reopens" doc:"How often the port was opened again."`
	Nodes     []Node   `json:"nodes" nullable:"false"`
	Ring      *Ring    `json:"ring,omitempty" doc:"Given for a chain that is wired as a ring."`
	Refresh   []Bucket `json:"refresh" nullable:"false" doc:"The gaps between new cell readings of each monitor."`
}

// Node is the path to one BMU.
type Node struct {
	BMU          int      `json:"bmu"`
	Online       bool     `json:"online"`
	Polls        uint64   `json:"polls"`
	Delivered    uint64   `json:"delivered" doc:"How many polls were answered."`
	LatencyMS    *float64 `json:"latency_ms" doc:"From the latest answered poll to its reply."`
	StabilityPct *float64 `json:"stability_pct" doc:"The path stability, where the main node reports retries."`
}

// Ring says how far each direction of a daisy-chain ring reaches.
type Ring struct {
	North      int  `json:"north" doc:"Monitors reached from device 1 upward."`
	South      int  `json:"south" doc:"Monitors reached from the last device downward."`
	Southbound bool `json:"southbound" doc:"A whole ring is being read from its far end."`
}

// Bucket counts the durations above the bucket before it, and up to its bound.
type Bucket struct {
	UpToMS *int   `json:"up_to_ms" doc:"Null for the last bucket."`
	Count  uint64 `json:"count"`
}

func newLink(l *rack.LinkReport) Link {
	return Link{string(l.Kind), l.Chip, l.Up, l.Detail, l.CanBalance}
}

// NewLinkQuality returns the figures of a snapshot's link.
func NewLinkQuality(s *rack.Snapshot) LinkQuality {
	l := &s.Link
	v := LinkQuality{
		Link: newLink(l), BadFrames: l.BadFrames, Reopens: l.Reopens,
		Nodes:   make([]Node, len(l.Nodes)),
		Ring:    when(l.Ring.Valid, Ring(l.Ring.Value)),
		Refresh: make([]Bucket, len(l.Refresh.Counts)),
	}
	for i, n := range l.Nodes {
		latency := rack.In(n.Latency.Value.Round(time.Microsecond), time.Millisecond)
		v.Nodes[i] = Node{i + 1, n.Online, n.Polls, n.Delivered, when(n.Latency.Valid, latency), known(n.Stability, rack.Percent)}
	}
	for i, count := range l.Refresh.Counts {
		v.Refresh[i].Count = count
		if i < len(rack.HistogramBounds) {
			v.Refresh[i].UpToMS = new(rack.HistogramBounds[i])
		}
	}
	return v
}
