package web

import (
	"context"
	"errors"
	"mime"
	"net/http"
	"regexp"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/rackbms/rackbms/internal/store/history"
)

type exportInput struct {
	RackParam
	From       timeParam `query:"from" doc:"Included. By default, the oldest record."`
	To         timeParam `query:"to" doc:"Not included. By default, the present."`
	Format     string    `query:"format" enum:"csv,parquet,xlsx" default:"csv"`
	Resolution string    `query:"resolution" enum:"full,second,minute,hour" default:"full"`
	Statistic  string    `query:"statistic" enum:"min,mean,max" doc:"For the resolutions minute and hour. By default, the mean."`
	Events     bool      `query:"events" doc:"Export the journal instead of the measurements."`
	Check      bool      `query:"check" doc:"Send no file: answer 204 if the export would begin, and otherwise why not."`
	Ticket     string    `query:"ticket" doc:"From the session route, in place of a token."`
}

func (s *Server) addExport(api huma.API) {
	file := map[string]*huma.MediaType{}
	for _, format := range []history.Format{history.CSV, history.Parquet, history.XLSX} {
		file[format.ContentType()] = &huma.MediaType{}
	}
	huma.Register(api, huma.Operation{
		OperationID: "export", Method: http.MethodGet, Path: rackPath + "/export",
		Summary:     "Every cell and sensor of a stretch of history, as a file",
		Description: "The file is streamed. If reading fails on the way, the connection is cut, so a part never passes for the whole.",
		Responses:   map[string]*huma.Response{"200": {Description: "The file.", Content: file}, "204": {Description: "The check passed."}},
		Errors:      []int{http.StatusNotFound, http.StatusTooManyRequests, http.StatusServiceUnavailable},
		Middlewares: huma.Middlewares{s.exports.orRefuse(api, "too many exports are running; try again when one has finished")},
	}, func(_ context.Context, in *exportInput) (*huma.StreamResponse, error) {
		if _, err := s.rack(in.Name); err != nil {
			return nil, err
		}
		if s.options.History == nil {
			return nil, errNoHistory
		}
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			r, w := humago.Unwrap(ctx)
			s.export(w, r, in)
		}}, nil
	})
}

func (s *Server) export(w http.ResponseWriter, r *http.Request, in *exportInput) {
	out := &download{w: w, checking: in.Check || r.Method == http.MethodHead, export: history.Export{
		Rack: in.Name, From: in.From.moment, To: in.To.moment, Format: history.Format(in.Format),
		Resolution: history.Resolution(in.Resolution), Statistic: in.Statistic, Events: in.Events,
	}}
	_, err := s.options.History.Export(r.Context(), out, out.export)
	switch {
	case err != nil && !out.begun:
		p := historyProblem(err)
		problem(w, p.GetStatus(), p.Error())
	case out.checking:
		w.WriteHeader(http.StatusNoContent)
	case err != nil:
		s.log.Warn("an export was cut short", "rack", in.Name, "source", sourceOf(r), "error", err)
		panic(http.ErrAbortHandler)
	}
}

// download holds the headers back until the first byte, while a refusal can still take their place.
type download struct {
	w               http.ResponseWriter
	export          history.Export
	checking, begun bool
}

var errChecked = errors.New("only a check was wanted")

func (d *download) Write(p []byte) (int, error) {
	first := !d.begun
	d.begun = true
	if d.checking {
		return 0, errChecked
	}
	if first {
		d.w.Header().Set("Content-Type", d.export.Format.ContentType())
		d.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": fileName(d.export)}))
	}
	return d.w.Write(p)
}

var unfitForFileName = regexp.MustCompile(`[^\pL\pN_-]+`)

func fileName(e history.Export) string {
	name := unfitForFileName.ReplaceAllString(e.Rack, "_")
	if e.Events {
		name += "-events"
	}
	if !e.From.IsZero() {
		name += e.From.UTC().Format("-20060102T150405Z")
	}
	return name + "." + string(e.Format)
}
