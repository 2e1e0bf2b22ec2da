package web

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/store/history"
)

// What a query means when it does not say.
const (
	defaultRange  = 10 * time.Minute
	defaultPoints = 1000
)

// timeParam is a query parameter in RFC 3339.
type timeParam struct{ moment time.Time }

func (t *timeParam) UnmarshalText(text []byte) (err error) {
	// The plus of an offset arrives as a space unless the client escapes it.
	if t.moment, err = time.Parse(time.RFC3339, strings.ReplaceAll(string(text), " ", "+")); err != nil {
		return fmt.Errorf("%q is not a time with its zone; write one such as 2026-03-01T12:00:00Z", text)
	}
	return nil
}

func (timeParam) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeString, Examples: []any{"2026-03-01T12:00:00Z"}}
}

type historyInput struct {
	RackParam
	Series []string `query:"series" required:"true" doc:"Up to 16 of: cell1 and so on, sensor1 and so on, current, voltage, pack, bus, soc, charge_limit, discharge_limit, low_cell, high_cell, coldest, hottest, and at steps under a minute plus_driven, plus_closed and the same for minus and precharge."`
	RangeParams
}

// RangeParams choose the time and the resolution of curves. It is exported because huma reads only exported embedded fields.
type RangeParams struct {
	From   timeParam     `query:"from" doc:"Included. By default, ten minutes before the end."`
	To     timeParam     `query:"to" doc:"Not included. By default, the present."`
	Step   durationParam `query:"step" doc:"The finest resolution wanted, such as 1s or 15m. 100ms gives every sample."`
	Points int           `query:"points" minimum:"1" maximum:"10000" doc:"The step is made coarser until the range holds at most so many. By default 1000, or 10000 if a step is given."`
}

type curves struct {
	StepMS  int64    `json:"step_ms" doc:"The resolution that was used; 0 if each point is one sample."`
	TimeMS  []int64  `json:"time_ms" nullable:"false" doc:"The start of each step, in Unix milliseconds. A gap in the record is one point at which every value is null."`
	Series  []curve  `json:"series" nullable:"false"`
	Damaged []damage `json:"damaged" nullable:"false" doc:"Stretches that could not be read and were left out."`
}

type curve struct {
	Name string  `json:"name"`
	Unit string  `json:"unit" enum:"V,A,C,%,"`
	Min  figures `json:"min"`
	Mean figures `json:"mean"`
	Max  figures `json:"max"`
}

// figures are numbers of which some may be null.
type figures []*float64

func (figures) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeArray, Items: &huma.Schema{Type: huma.TypeNumber, Nullable: true}}
}

type damage struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

type eventsInput struct {
	Rack   string    `query:"rack" doc:"By default, every rack."`
	From   timeParam `query:"from" doc:"Included."`
	To     timeParam `query:"to" doc:"Not included."`
	Kind   string    `query:"kind" enum:"alarm-raised,alarm-cleared,state,command,settings,program"`
	Level  string    `query:"level" enum:"notify,derate,trip,lockout" doc:"Only alarms, of at least this level."`
	Before int64     `query:"before" minimum:"1" doc:"For the next page, the last id of this one."`
	Limit  int       `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

type eventList struct {
	Events []journalEntry `json:"events" nullable:"false" doc:"The last recorded first."`
}

type journalEntry struct {
	ID int64 `json:"id" doc:"Rises in the order of recording, over all racks."`
	view.Event
}

func (s *Server) addHistory(api huma.API) {
	get(api, "get-history", rackPath+"/history", "Curves of cells, sensors and the rack, at a chosen resolution", s.curves)
	get(api, "get-moment", rackPath+"/moment", "Every cell and sensor at a past time", s.moment)
	get(api, "list-events", apiPath+"/events", "The journal of alarms, states and commands", s.events)
}

var errNoHistory = huma.Error404NotFound("this controller keeps no history")

// historyQuery is a method of the history's Reader.
type historyQuery[Q, A any] = func(*history.Reader, context.Context, Q) (A, error)

// read runs a query of the history, once it is its turn and for a bounded time.
func read[Q, A any](ctx context.Context, s *Server, query historyQuery[Q, A], q Q) (answer A, err error) {
	if s.options.History == nil {
		return answer, errNoHistory
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := s.queries.wait(ctx); err != nil {
		return answer, err
	}
	defer s.queries.release()
	if answer, err = query(s.options.History, ctx, q); err != nil {
		return answer, historyProblem(err)
	}
	return answer, nil
}

func historyProblem(err error) huma.StatusError {
	if wrong, ok := errors.AsType[*history.RequestError](err); ok {
		return huma.Error422UnprocessableEntity(wrong.Problem)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return huma.Error503ServiceUnavailable("the query took too long; ask for a shorter range or fewer series")
	}
	return huma.Error503ServiceUnavailable("the history cannot be read: " + err.Error())
}

func (s *Server) curves(ctx context.Context, in *historyInput) (curves, error) {
	h, err := s.rack(in.Name)
	if err != nil {
		return curves{}, err
	}
	return s.curvesOf(ctx, h.Snapshot(), in.Series, &in.RangeParams)
}

// curvesOf reads the history that a snapshot belongs to.
func (s *Server) curvesOf(ctx context.Context, latest *rack.Snapshot, names []string, in *RangeParams) (curves, error) {
	q := history.Query{Rack: latest.Name, From: in.From.moment, To: in.To.moment, Step: in.Step.Duration, Points: in.Points}
	if q.To.IsZero() {
		q.To = latest.Wall.Add(rack.SnapshotPeriod)
	}
	if q.From.IsZero() {
		q.From = q.To.Add(-defaultRange)
	}
	if q.Step == 0 && q.Points == 0 {
		q.Points = defaultPoints
	}
	for _, name := range names {
		name = strings.TrimSpace(name)
		if err := checkPlace(name, latest); err != nil {
			return curves{}, err
		}
		q.Channels = append(q.Channels, history.Channel(name))
	}
	series, err := read(ctx, s, (*history.Reader).Query, q)
	if err != nil {
		return curves{}, err
	}
	return newCurves(series), nil
}

// checkPlace refuses a cell or sensor that the rack lacks, whose curve would pass for a gap.
func checkPlace(series string, s *rack.Snapshot) error {
	for kind, count := range map[string]int{"cell": s.Topology.Cells(), "sensor": s.Topology.Sensors()} {
		digits, isKind := strings.CutPrefix(series, kind)
		number, err := strconv.Atoi(digits)
		if isKind && err == nil && number > count {
			return huma.Error422UnprocessableEntity(fmt.Sprintf("there is no %s: %s has %d %ss", series, s.Name, count, kind))
		}
	}
	return nil
}

func newCurves(series *history.Series) curves {
	n := len(series.Times)
	out := curves{StepMS: series.Step.Milliseconds(), TimeMS: make([]int64, n), Damaged: []damage{}}
	for i, t := range series.Times {
		out.TimeMS[i] = t.UnixMilli()
	}
	for _, in := range series.Curves {
		c := curve{string(in.Channel), in.Unit, make(figures, n), make(figures, n), make(figures, n)}
		for i := range in.Points {
			if p := &in.Points[i]; p.Valid {
				c.Min[i], c.Mean[i], c.Max[i] = &p.Min, &p.Mean, &p.Max
			}
		}
		out.Series = append(out.Series, c)
	}
	for _, d := range series.Damaged {
		out.Damaged = append(out.Damaged, damage{d.From.UTC(), d.To.UTC()})
	}
	return out
}

func (s *Server) events(ctx context.Context, in *eventsInput) (eventList, error) {
	q := history.EventQuery{
		Rack: in.Rack, From: in.From.moment, To: in.To.moment, Kind: rack.EventKind(in.Kind), Before: in.Before, Limit: in.Limit,
	}
	if _, err := s.rack(in.Rack); err != nil && in.Rack != "" {
		return eventList{}, err
	}
	if !q.To.IsZero() && !q.From.Before(q.To) {
		return eventList{}, huma.Error422UnprocessableEntity("the range must end after its start")
	}
	if in.Level != "" {
		if err := q.Level.UnmarshalText([]byte(in.Level)); err != nil {
			return eventList{}, huma.Error422UnprocessableEntity(err.Error())
		}
	}
	entries, err := read(ctx, s, (*history.Reader).Events, q)
	list := eventList{make([]journalEntry, len(entries))}
	for i, e := range entries {
		list.Events[i] = journalEntry{e.ID, view.NewEvent(e.Rack, e.Event)}
	}
	return list, err
}
