package web

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/sse"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

type streamInput struct {
	Rack    string `query:"rack" doc:"Also send this rack's rack object."`
	EveryMS int    `query:"every_ms" minimum:"100" maximum:"60000" default:"500" doc:"The time between messages."`
}

func (s *Server) addStream(api huma.API) {
	knownRack := func(ctx huma.Context, next func(huma.Context)) {
		if name := ctx.Query("rack"); name != "" {
			if _, err := s.rack(name); err != nil {
				_ = huma.WriteErr(api, ctx, http.StatusNotFound, err.Error())
				return
			}
		}
		ctx.SetHeader("X-Accel-Buffering", "no")
		next(ctx)
	}
	sse.Register(api, huma.Operation{
		OperationID: "stream", Method: http.MethodGet, Path: apiPath + "/stream",
		Summary:     "Live values, as server-sent events",
		Description: "Each message holds the latest values, so a slow client skips some and never falls behind.",
		Middlewares: huma.Middlewares{knownRack, s.streams.orRefuse(api, "too many live streams are open; close one")},
	}, map[string]any{"racks": rackList{}, "rack": view.Rack{}}, s.stream)
}

func (s *Server) stream(ctx context.Context, in *streamInput, send sse.Sender) {
	var watched rack.Handle
	if in.Rack != "" {
		watched, _ = s.rack(in.Rack)
	}
	tick := time.NewTicker(time.Duration(in.EveryMS) * time.Millisecond)
	defer tick.Stop()
	for {
		if send.Data(s.rackList()) != nil {
			return
		}
		if watched != nil && send.Data(view.NewRack(watched.Snapshot())) != nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}
