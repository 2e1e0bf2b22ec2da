package web

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

const bankPath = apiPath + "/banks/{name}"

// BankParam names the bank of a route. It is exported because huma reads only exported embedded fields.
type BankParam struct {
	Name string `path:"name" doc:"The bank's name." example:"bank1"`
}

type bankList struct {
	Banks []view.Bank `json:"banks" nullable:"false"`
}

type bankHistoryInput struct {
	BankParam
	Series []string `query:"series" required:"true" doc:"Some of: current, voltage, bus, soc, charge_limit, discharge_limit, low_cell, high_cell, coldest, hottest."`
	RangeParams
}

type bankCommandResult struct {
	Bank    string `json:"bank"`
	Command string `json:"command"`
	State   string `json:"state" doc:"The bank's state just after the command was accepted."`
}

var bankCommandSummaries = map[rack.Command]string{
	rack.Connect:    "Connect every rack of a bank that can be, in order",
	rack.Disconnect: "Zero a bank's limits and open every rack",
}

func (s *Server) addBanks(api huma.API) {
	get(api, "list-banks", apiPath+"/banks", "Every bank of racks in parallel",
		func(context.Context, *struct{}) (bankList, error) { return bankList{s.bankViews()}, nil })
	get(api, "get-bank", bankPath, "A bank, with each rack's part in it", s.bankView)
	get(api, "get-bank-history", bankPath+"/history", "Curves of a bank, at a chosen resolution", s.bankCurves)
	for _, command := range rack.BankCommands() {
		huma.Register(api, huma.Operation{
			OperationID: string(command) + "-bank", Method: http.MethodPost, Path: bankPath + "/" + string(command),
			Summary: bankCommandSummaries[command], Security: forOperators, Errors: commandErrors,
		}, func(ctx context.Context, in *BankParam) (*reply[bankCommandResult], error) {
			return s.bankCommand(ctx, in.Name, command)
		})
	}
}

func (s *Server) bank(name string) (rack.BankHandle, error) {
	var names []string
	for _, h := range s.options.Banks {
		if h.Name() == name {
			return h, nil
		}
		names = append(names, h.Name())
	}
	if names == nil {
		return nil, huma.Error404NotFound(fmt.Sprintf("there is no bank %q; the settings have no [[bank]]", name))
	}
	return nil, huma.Error404NotFound(fmt.Sprintf("there is no bank %q; the banks are %s", name, strings.Join(names, ", ")))
}

func (s *Server) bankViews() []view.Bank {
	views := make([]view.Bank, len(s.options.Banks))
	for i, h := range s.options.Banks {
		views[i] = view.NewBank(h.Snapshot())
	}
	return views
}

func (s *Server) bankView(_ context.Context, in *BankParam) (view.Bank, error) {
	h, err := s.bank(in.Name)
	if err != nil {
		return view.Bank{}, err
	}
	return view.NewBank(h.Snapshot()), nil
}

func (s *Server) bankCurves(ctx context.Context, in *bankHistoryInput) (curves, error) {
	h, err := s.bank(in.Name)
	if err != nil {
		return curves{}, err
	}
	// The history holds a bank as a rack that has no cells.
	return s.curvesOf(ctx, &rack.Snapshot{Name: in.Name, Wall: h.Snapshot().Wall}, in.Series, &in.RangeParams)
}

func (s *Server) bankCommand(ctx context.Context, name string, command rack.Command) (*reply[bankCommandResult], error) {
	h, err := s.bank(name)
	if err != nil {
		return nil, err
	}
	if err := s.send(ctx, "bank", h, command); err != nil {
		return nil, err
	}
	return &reply[bankCommandResult]{bankCommandResult{name, string(command), string(h.Snapshot().State)}}, nil
}
