package web

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
)

type alarmInput struct {
	RackParam
	Code    string        `query:"code" doc:"Only alarms of this code. By default, all."`
	Cell    int           `query:"cell" minimum:"1"`
	Sensor  int           `query:"sensor" minimum:"1"`
	Device  int           `query:"device" minimum:"1"`
	BMU     int           `query:"bmu" minimum:"1"`
	Input   string        `query:"input" doc:"Only the alarm of the safety input with this name."`
	For     durationParam `query:"for" doc:"How long to shelve, such as 8h. Only shelve takes it."`
	Comment string        `query:"comment" maxLength:"200" doc:"One line for the journal."`
}

var alarmSummaries = map[rack.Command]string{
	rack.Acknowledge: "Mark alarms as seen",
	rack.Shelve:      "Set notices aside for a time",
	rack.Unshelve:    "Bring shelved notices back",
}

type alarmGuide struct {
	Types []alarmType `json:"types" nullable:"false"`
}

type alarmType struct {
	Code   string `json:"code"`
	Means  string `json:"means"`
	Advice string `json:"advice" doc:"What to check, in order."`
}

func (s *Server) addAlarms(api huma.API) {
	get(api, "list-alarm-types", apiPath+"/alarm-types", "What each alarm means, and what to check", listAlarmTypes)
	for _, command := range rack.AlarmCommands() {
		huma.Register(api, huma.Operation{
			OperationID: string(command), Method: http.MethodPost, Path: rackPath + "/" + string(command),
			Summary: alarmSummaries[command], Security: forOperators, Errors: commandErrors,
		}, func(ctx context.Context, in *alarmInput) (*reply[commandResult], error) {
			return s.attend(ctx, command, in)
		})
	}
}

func listAlarmTypes(context.Context, *struct{}) (guide alarmGuide, _ error) {
	for _, t := range rack.AlarmTypes() {
		guide.Types = append(guide.Types, alarmType{string(t.Code), t.Means, t.Advice})
	}
	return guide, nil
}

func (s *Server) attend(ctx context.Context, command rack.Command, in *alarmInput) (*reply[commandResult], error) {
	h, err := s.rack(in.Name)
	if err != nil {
		return nil, err
	}
	if problem := in.problem(command); problem != "" {
		return nil, huma.Error422UnprocessableEntity(problem)
	}
	if err := s.send(ctx, "rack", alarmsOf{h, in}, command); err != nil {
		return nil, err
	}
	return &reply[commandResult]{commandResult{in.Name, string(command), string(h.Snapshot().State)}}, nil
}

func (in *alarmInput) problem(command rack.Command) string {
	_, known := rack.Code(in.Code).Type()
	switch {
	case in.Code != "" && !known:
		return fmt.Sprintf("%q is not an alarm code; write one such as %s", in.Code, rack.LinkDegraded)
	case command == rack.Shelve && (in.Code == "" || in.For.Duration == 0):
		return "shelve needs the notice's code, and for how long, such as 8h"
	case command != rack.Shelve && in.For.Duration != 0:
		return "only shelve takes a time"
	case strings.ContainsFunc(in.Comment, unicode.IsControl):
		return "the comment must be one line of text"
	}
	return ""
}

// alarmsOf takes commands for the alarms of a rack that a request selects.
type alarmsOf struct {
	rack.Handle
	in *alarmInput
}

func (a alarmsOf) Command(ctx context.Context, c rack.Command, source string) error {
	attendant, ok := a.Handle.(rack.Attendant)
	if !ok {
		return &rack.RefusedError{Command: c, Reason: "this rack's alarms are only shown"}
	}
	in := a.in
	return attendant.Attend(ctx, rack.AlarmRequest{
		Command: c, Code: rack.Code(in.Code), Name: in.Input, For: in.For.Duration, Comment: in.Comment,
		Place: rack.Place{
			Cell: rack.Cell(in.Cell), Sensor: rack.Sensor(in.Sensor), Device: rack.Device(in.Device), BMU: rack.BMU(in.BMU),
		},
	}, source)
}
