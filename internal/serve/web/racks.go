package web

import (
	"context"
	"errors"
	"fmt"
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

// commandable is a rack or a bank.
type commandable interface {
	Name() string
	Command(ctx context.Context, c rack.Command, source string) error
}

// send logs a command's outcome, and returns a failure as the API's problem. kind is "rack" or "bank".
func (s *Server) send(ctx context.Context, kind string, to commandable, command rack.Command) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	source := callerOf(ctx).source
	err := to.Command(ctx, command, source)
	log := s.log.With(kind, to.Name(), "command", command, "source", source)
	if refusal, ok := errors.AsType[*rack.RefusedError](err); ok {
		log.Info("command refused", "reason", refusal.Reason)
		return huma.Error409Conflict(refusal.Error())
	}
	if err != nil {
		log.Warn("command not confirmed", "error", err)
		const problem = "%s was not confirmed (%v); look at the %s's state before you send it again"
		return huma.Error503ServiceUnavailable(fmt.Sprintf(problem, command, err, kind))
	}
	log.Info("command accepted")
	return nil
}
