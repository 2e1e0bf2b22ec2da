package web

import (
	"context"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

type momentInput struct {
	RackParam
	At timeParam `query:"at" doc:"By default, the present."`
}

type moment struct {
	Time     time.Time `json:"time,omitzero" doc:"That of the sample, or of the first in the step. Left out if nothing was recorded then."`
	StepMS   int64     `json:"step_ms" doc:"0 for a sample. Otherwise the samples have expired, and the values are means of this long."`
	CurrentA *float64  `json:"current_a"`
	CellsV   figures   `json:"cells_v" doc:"From cell 1. Empty if nothing was recorded then."`
	SensorsC figures   `json:"sensors_c"`
}

func (s *Server) moment(ctx context.Context, in *momentInput) (moment, error) {
	h, err := s.rack(in.Name)
	if err != nil {
		return moment{}, err
	}
	q := history.MomentQuery{Rack: in.Name, At: in.At.moment}
	if q.At.IsZero() {
		q.At = h.Snapshot().Wall
	}
	m, err := read(ctx, s, (*history.Reader).Moment, q)
	return moment{
		Time: m.Time, StepMS: m.Step.Milliseconds(), CurrentA: figureIn(m.Current, rack.Ampere),
		CellsV: figuresIn(m.Cells, rack.Volt), SensorsC: figuresIn(m.Sensors, rack.Degree),
	}, err
}

func figuresIn[Q rack.Quantity](values []rack.Maybe[Q], unit Q) figures {
	out := make(figures, len(values))
	for i, v := range values {
		out[i] = figureIn(v, unit)
	}
	return out
}

func figureIn[Q rack.Quantity](v rack.Maybe[Q], unit Q) *float64 {
	if !v.Valid {
		return nil
	}
	return new(rack.In(v.Value, unit))
}
