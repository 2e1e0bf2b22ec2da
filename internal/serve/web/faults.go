package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"
)

// Faults breaks the demo's emulated racks on request. Any goroutine may call
// it, always with the name of one of the server's racks.
type Faults interface {
	// Kinds lists the scenario events that the rack's link allows.
	Kinds(rack string) []FaultKind
	// Inject starts a fault and returns it with its ID. Keys hold what JSON
	// gives: float64, bool, string, or []any of those. The error is shown to the user.
	Inject(ctx context.Context, rack, kind string, keys map[string]any) (Fault, error)
	// Standing lists the faults not yet cleared, oldest first.
	Standing(rack string) []Fault
	// Clear ends a fault that Standing lists.
	Clear(ctx context.Context, rack string, id int) error
}

// FaultKind is a kind of scenario event.
type FaultKind struct {
	Kind string     `json:"kind" example:"cell-voltage"`
	Help string     `json:"help" doc:"What it does, in a sentence."`
	Keys []FaultKey `json:"keys" nullable:"false"`
}

// FaultKey is one key of a scenario event.
type FaultKey struct {
	Name string `json:"name" example:"volts"`
	// Example is a number, a bool, a string, a slice of numbers, or nil.
	// Its type decides the page's input field.
	Example any `json:"example" doc:"A value that makes the fault show, or null for a key that is best left out."`
}

// Fault is an injected fault.
type Fault struct {
	ID   int            `json:"id"`
	Kind string         `json:"kind"`
	Keys map[string]any `json:"keys"`
}

type faultList struct {
	Kinds    []FaultKind `json:"kinds" nullable:"false"`
	Standing []Fault     `json:"standing" nullable:"false"`
}

type faultRequest struct {
	Kind string         `json:"kind" example:"cell-voltage"`
	Keys map[string]any `json:"keys,omitempty" doc:"As in a scenario file's event."`
}

type injectInput struct {
	RackParam
	Body faultRequest
}

type clearInput struct {
	RackParam
	ID int `path:"id"`
}

func (s *Server) addFaults(api huma.API) {
	const path = rackPath + "/faults"
	get(api, "list-faults", path, "The faults that can be injected, and those standing (demo only)", s.listFaults)
	huma.Register(api, huma.Operation{
		OperationID: "inject-fault", Method: http.MethodPost, Path: path, DefaultStatus: http.StatusCreated,
		Summary: "Inject a fault (demo only)", Security: forOperators, MaxBodyBytes: maxBodyBytes,
	}, s.injectFault)
	huma.Register(api, huma.Operation{
		OperationID: "clear-fault", Method: http.MethodDelete, Path: path + "/{id}",
		Summary: "Clear a fault (demo only)", Security: forOperators,
	}, s.clearFault)
}

func (s *Server) listFaults(_ context.Context, in *RackParam) (faultList, error) {
	if _, err := s.rack(in.Name); err != nil {
		return faultList{}, err
	}
	list := faultList{
		Kinds:    append([]FaultKind{}, s.options.Faults.Kinds(in.Name)...),
		Standing: append([]Fault{}, s.options.Faults.Standing(in.Name)...),
	}
	for i, kind := range list.Kinds {
		list.Kinds[i].Keys = append([]FaultKey{}, kind.Keys...)
	}
	for i := range list.Standing {
		list.Standing[i].fillKeys()
	}
	return list, nil
}

func (f *Fault) fillKeys() {
	if f.Keys == nil {
		f.Keys = map[string]any{}
	}
}

func (s *Server) injectFault(ctx context.Context, in *injectInput) (*reply[Fault], error) {
	if _, err := s.rack(in.Name); err != nil {
		return nil, err
	}
	if len(s.options.Faults.Standing(in.Name)) >= maxFaults {
		return nil, huma.Error409Conflict(fmt.Sprintf("%d faults stand already; clear some first", maxFaults))
	}
	fault, err := s.options.Faults.Inject(ctx, in.Name, in.Body.Kind, in.Body.Keys)
	if err != nil {
		return nil, huma.Error422UnprocessableEntity(err.Error())
	}
	fault.fillKeys()
	s.log.Info("fault injected", "rack", in.Name, "kind", fault.Kind, "id", fault.ID, "source", callerOf(ctx).source)
	return &reply[Fault]{fault}, nil
}

func (s *Server) clearFault(ctx context.Context, in *clearInput) (*struct{}, error) {
	if _, err := s.rack(in.Name); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(s.options.Faults.Standing(in.Name), func(f Fault) bool { return f.ID == in.ID }) {
		return nil, huma.Error404NotFound(fmt.Sprintf("no fault %d stands on %s", in.ID, in.Name))
	}
	if err := s.options.Faults.Clear(ctx, in.Name, in.ID); err != nil {
		return nil, huma.Error409Conflict(err.Error())
	}
	s.log.Info("fault cleared", "rack", in.Name, "id", in.ID, "source", callerOf(ctx).source)
	return nil, nil
}
