package web

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
)

type session struct {
	Access  role   `json:"access" enum:"none,read,control" doc:"What this request's token, or the lack of one, allows."`
	Version string `json:"version,omitempty"`
	Demo    bool   `json:"demo" doc:"Faults can be injected."`
	History bool   `json:"history" doc:"History, events and exports are available."`
	Ticket  string `json:"ticket,omitempty" doc:"Stands in for the token in an export's link, for one minute."`
	Stamp   string `json:"stamp,omitempty" doc:"A command that has this in its Rackbms-Stamp header is dropped unless it is begun within 10 s from now."`
}

type health struct {
	OK      bool         `json:"ok"`
	Version string       `json:"version"`
	UptimeS int64        `json:"uptime_s"`
	Parts   []partHealth `json:"parts" nullable:"false"`
}

type partHealth struct {
	Part   string `json:"part"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail,omitempty"`
}

type healthReply struct {
	Status int
	Body   health
}

func (s *Server) addStatus(api huma.API) {
	get(api, "get-session", sessionPath, "What the caller may do", func(ctx context.Context, _ *struct{}) (session, error) {
		access := callerOf(ctx).role
		if access == anonymous {
			return session{Access: access}, nil
		}
		return session{
			Access: access, Version: s.options.Version, Ticket: s.tickets.issue(time.Now()), Stamp: s.stamp(time.Now()),
			Demo: s.options.Faults != nil, History: s.options.History != nil,
		}, nil
	})
	huma.Register(api, huma.Operation{
		OperationID: "get-health", Method: http.MethodGet, Path: apiPath + "/health",
		Summary:     "Whether every part of the program works",
		Description: "The status is 503, with the same body, when a part does not. A tripped rack is not a failure of the program.",
	}, func(context.Context, *struct{}) (*healthReply, error) {
		h := s.health()
		if !h.OK {
			return &healthReply{http.StatusServiceUnavailable, h}, nil
		}
		return &healthReply{http.StatusOK, h}, nil
	})
}

func (s *Server) health() health {
	h := health{Version: s.options.Version, UptimeS: int64(time.Since(s.started).Seconds()), Parts: []partHealth{}}
	for _, r := range s.options.Racks {
		h.Parts = append(h.Parts, rackHealth(r.Snapshot()))
	}
	if s.options.Health != nil {
		for _, p := range s.options.Health() {
			h.Parts = append(h.Parts, partHealth{p.Part, p.OK, p.Detail})
		}
	}
	h.OK = !slices.ContainsFunc(h.Parts, func(p partHealth) bool { return !p.OK })
	return h
}

// programFaults are the alarms that are about the program, and not about the battery.
var programFaults = []rack.Code{rack.ControllerFault, rack.InternalError, rack.StateDamaged, rack.StateUnsaved}

func rackHealth(s *rack.Snapshot) partHealth {
	part := "rack " + s.Name
	for _, a := range s.Alarms {
		if slices.Contains(programFaults, a.Code) {
			return partHealth{part, false, a.String()}
		}
	}
	return partHealth{part, s.Link.Up || s.State == rack.Asleep, s.Link.Detail}
}
