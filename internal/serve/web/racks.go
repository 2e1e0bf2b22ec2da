package web

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

type rackList struct {
	Racks []view.Summary `json:"racks" nullable:"false"`
	Banks []view.Bank    `json:"banks,omitempty" nullable:"false" doc:"Given if the site has banks."`
}

func (s *Server) rackList() rackList {
	list := rackList{make([]view.Summary, len(s.options.Racks)), s.bankViews()}
	for i, h := range s.options.Racks {
		list.Racks[i] = view.NewSummary(h.Snapshot())
	}
	return list
}

func (s *Server) addRacks(api huma.API) {
	get(api, "list-racks", apiPath+"/racks", "Every rack, without cells and sensors",
		func(context.Context, *struct{}) (rackList, error) { return s.rackList(), nil })
	get(api, "get-rack", rackPath, "A rack, with every cell and sensor", fromSnapshot(s, view.NewRack))
	get(api, "get-condition", rackPath+"/condition", "The health of a rack's cells", fromSnapshot(s, view.NewCondition))
	get(api, "get-link", rackPath+"/link", "The quality of the link to each BMU", fromSnapshot(s, view.NewLinkQuality))
}

func fromSnapshot[T any](s *Server, form func(*rack.Snapshot) T) func(context.Context, *RackParam) (T, error) {
	return func(_ context.Context, in *RackParam) (body T, err error) {
		h, err := s.rack(in.Name)
		if err != nil {
			return body, err
		}
		return form(h.Snapshot()), nil
	}
}

var commandSummaries = map[rack.Command]string{
	rack.Connect:    "Precharge and close the contactors",
	rack.Disconnect: "Zero the limits and open the contactors",
	rack.Reset:      "Clear a trip whose cause has gone",
	rack.Recover:    "Connect a rack that tripped on undervoltage, for a small charge only",
	rack.Unlock:     "Clear a lockout whose cause has gone",
	rack.Sleep:      "Put the monitors to sleep",
	rack.Wake:       "Wake the monitors",
}

var commandErrors = []int{
	http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusConflict, http.StatusServiceUnavailable,
}

type commandResult struct {
	Rack    string `json:"rack"`
	Command string `json:"command"`
	State   string `json:"state" doc:"The rack's state just after the command was accepted."`
}

func (s *Server) addCommands(api huma.API) {
	for _, command := range rack.Commands() {
		huma.Register(api, huma.Operation{
			OperationID: string(command), Method: http.MethodPost, Path: rackPath + "/" + string(command),
			Summary: commandSummaries[command], Security: forOperators,
			Errors: commandErrors,
		}, func(ctx context.Context, in *RackParam) (*reply[commandResult], error) {
			return s.command(ctx, in.Name, command)
		})
	}
}

func (s *Server) command(ctx context.Context, name string, command rack.Command) (*reply[commandResult], error) {
	h, err := s.rack(name)
	if err != nil {
		return nil, err
	}
	if err := s.send(ctx, "rack", h, command); err != nil {
		return nil, err
	}
	return &reply[commandResult]{commandResult{name, string(command), string(h.Snapshot().State)}}, nil
}
