package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Plot is series over shared axes, which fit themselves to the values.
type Plot struct {
	// X and Y name the axes, with their units.
	Title, X, Y string
	Series      []Series
	Limits      []Limit
}

// Style is how a series is drawn.
type Style string

// The styles.
const (
	Line Style = "" // points joined
	Dots Style = "dots"
	Bars Style = "bars" // from zero
	Band Style = "band" // the area from Low to Y
)

// Series is a list of points. A NaN leaves a gap.
type Series struct {
	// Name stands in the legend, unless it is empty.
	Name      string
	Style     Style
	X, Y, Low []float64
	// Muted draws it in grey, as a background to the others.
	Muted bool
}

// Limit is a dashed line at a value of Y, or of X if Vertical.
type Limit struct {
	Name     string
	At       float64
	Vertical bool
}

// The frame, within the viewBox of report.html.
const left, right, top, bottom = 64, 884, 10, 256

const colours = 8

// drawing is a Plot in the coordinates of its SVG.
type drawing struct {
	Plot
	XTicks, YTicks []tick
	Shapes         []shape
	Lines          []Limit
	Empty          bool
}

type shape struct {
	Name, Class, Path string
	// Hints are shown on hovering over a dot or a bar.
	Hints []hint
}

type hint struct {
	X, Y float64
	Text string
}

// points calls f for each point of the series, with ok false for a gap.
func (s *Series) points(f func(x, y, low float64, ok bool)) {
	for i := range min(len(s.X), len(s.Y)) {
		low := s.Y[i]
		if s.Style == Bars {
			low = 0
		} else if s.Style == Band && i < len(s.Low) {
			low = s.Low[i]
		}
		f(s.X[i], s.Y[i], low, finite(s.X[i]) && finite(s.Y[i]) && finite(low))
	}
}

// pitch returns the least distance between the places of bars, which share one width.
func (p *Plot) pitch() float64 {
	var places []float64
	for _, s := range p.Series {
		if s.Style == Bars {
			places = append(places, s.X...)
		}
	}
	slices.Sort(places)
	least := math.Inf(1)
	for i := 1; i < len(places); i++ {
		if gap := places[i] - places[i-1]; gap > 0 {
			least = min(least, gap)
		}
	}
	if !finite(least) {
		return 1
	}
	return least
}

func draw(p Plot) drawing {
	d, pitch := drawing{Plot: p, Empty: true}, p.pitch()
	x, y := newAxis(left, right), newAxis(bottom, top)
	for _, s := range p.Series {
		s.points(func(px, py, low float64, ok bool) {
			if !ok {
				return
			}
			d.Empty = false
			x.include(px)
			y.include(py)
			y.include(low)
			if s.Style == Bars {
				x.low, x.high = min(x.low, px-pitch/2), max(x.high, px+pitch/2)
			}
		})
	}
	for _, l := range p.Limits {
		if l.Vertical {
			x.include(l.At)
		} else {
			y.include(l.At)
		}
	}
	x.pad(0.008)
	y.pad(0.05)
	d.XTicks, d.YTicks = x.ticks(12), y.ticks(7)
	for _, l := range p.Limits {
		on := &y
		if l.Vertical {
			on = &x
		}
		if finite(l.At) {
			d.Lines = append(d.Lines, Limit{l.Name, on.place(l.At), l.Vertical})
		}
	}
	next := 0
	for _, s := range p.Series {
		colour := "muted"
		if !s.Muted {
			colour = fmt.Sprint("c", next%colours)
			next++
		}
		sh := shape{Name: s.Name, Class: strings.TrimSpace(colour + " " + string(s.Style))}
		if s.Style == Line || s.Style == Band {
			sh.Path = trace(&s, &x, &y)
		} else {
			sh.Path, sh.Hints = marks(&s, &x, &y, pitch)
		}
		d.Shapes = append(d.Shapes, sh)
	}
	return d
}

// trace draws each unbroken run of a line or band.
func trace(s *Series, x, y *axis) string {
	var path strings.Builder
	var upper, lower [][2]float64
	flush := func() {
		if len(upper) == 0 {
			return
		}
		run := thin(upper)
		if s.Style == Band {
			slices.Reverse(lower)
			run = append(run, thin(lower)...)
		}
		path.WriteString("M")
		for _, p := range run {
			fmt.Fprintf(&path, "%g,%g ", p[0], p[1])
		}
		path.WriteString("h0") // so that a lone point shows
		upper, lower = nil, nil
	}
	s.points(func(px, py, low float64, ok bool) {
		if !ok {
			flush()
			return
		}
		upper = append(upper, [2]float64{x.place(px), y.place(py)})
		lower = append(lower, [2]float64{x.place(px), y.place(low)})
	})
	flush()
	return path.String()
}

// thin keeps the extremes of each column of pixels, so that a long series is small and loses no spike.
func thin(points [][2]float64) (kept [][2]float64) {
	for start := 0; start < len(points); {
		end, low, high := start, start, start
		for ; end < len(points) && int(points[end][0]) == int(points[start][0]); end++ {
			if points[end][1] < points[low][1] {
				low = end
			} else if points[end][1] > points[high][1] {
				high = end
			}
		}
		for _, i := range slices.Compact([]int{start, min(low, high), max(low, high), end - 1}) {
			kept = append(kept, points[i])
		}
		start = end
	}
	return kept
}

// mostHints bounds the size of a series of very many marks.
const mostHints = 1000

func marks(s *Series, x, y *axis, pitch float64) (string, []hint) {
	var path strings.Builder
	var hints []hint
	s.points(func(px, py, _ float64, ok bool) {
		if !ok {
			return
		}
		if s.Style == Dots {
			fmt.Fprintf(&path, "M%g,%gh0", x.place(px), y.place(py))
		} else {
			from := x.place(px - 0.4*pitch)
			fmt.Fprintf(&path, "M%g,%gV%gH%.1fV%gz", from, y.place(0), y.place(py), max(x.place(px+0.4*pitch), from+0.5), y.place(0))
		}
		if len(s.X) <= mostHints {
			hints = append(hints, hint{x.place(px), y.place(py), fmt.Sprintf("%.6g: %.4g", px, py)})
		}
	})
	return path.String(), hints
}
