package site

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"strconv"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// A reload replaces outputs in three steps: retireOutputs, remakeOutputs, and installOutputs.

// faultOf holds the fault that each table's outputs raise. A new output starts its watch afresh, and would never clear it.
var faultOf = map[string]rack.Code{"sunspec": rack.HeartbeatLost, "inverter": rack.InverterLost}

// retireOutputs stops the outputs of some tables. They stay listed until others are installed.
func (s *Site) retireOutputs(tables []string) {
	s.parts.Lock()
	s.replacing = tables
	s.parts.Unlock()
	stopOutputs(slices.DeleteFunc(s.outputs(), func(o *supervised) bool { return !slices.Contains(tables, o.table) }))
}

func (s *Site) remakeOutputs(tables []string, c *config.Settings, racks []rack.Handle) (all []*supervised, err error) {
	var errs []error
	for _, table := range tables {
		made, err := s.newOutputs(table, c, racks)
		all, errs = append(all, made...), append(errs, err)
	}
	return all, errors.Join(errs...)
}

// installOutputs starts outputs in place of the retired ones, with the events that came in between.
func (s *Site) installOutputs(made []*supervised) {
	s.parts.Lock()
	defer s.parts.Unlock()
	for table, code := range faultOf {
		if slices.Contains(s.replacing, table) {
			for _, r := range s.racks {
				r.SetFault(code, "")
			}
		}
	}
	for _, o := range made {
		if to, ok := o.output.(observer); ok {
			for _, snapshot := range s.missed {
				to.Observe(snapshot)
			}
		}
		o.start(s.run.serving, s.Log)
	}
	s.running = slices.DeleteFunc(s.running, func(o *supervised) bool { return slices.Contains(s.replacing, o.table) })
	s.running, s.replacing, s.missed = append(s.running, made...), nil, nil
}

// restoreOutputs makes the retired outputs again as they were. One that cannot be made shows in the health.
func (s *Site) restoreOutputs(tables []string) {
	racks := inOrder(&s.Settings, s.racks)
	var all []*supervised
	for _, table := range tables {
		made, err := s.newOutputs(table, &s.Settings, racks)
		if err != nil {
			made = []*supervised{{output: lostOutput{table, err}, table: table}}
		}
		all = append(all, made...)
	}
	s.installOutputs(all)
}

// willBeFree reports whether an error is only that of binding a port which an output that is to be replaced holds.
func (r *reload) willBeFree(err error) bool {
	refusal, ok := errors.AsType[*part.ListenError](err)
	if call, failed := errors.AsType[*os.SyscallError](err); !ok || !failed || call.Syscall != "bind" {
		return false
	}
	return slices.ContainsFunc(r.outputs(), func(o *supervised) bool {
		listener, listens := o.output.(interface{ Addr() string })
		return listens && slices.Contains(r.tables, o.table) && portOf(listener.Addr()) == portOf(refusal.Address)
	})
}

func portOf(address string) int {
	_, text, _ := net.SplitHostPort(address)
	port, err := strconv.Atoi(text)
	if err != nil {
		return -1
	}
	return port
}

// lostOutput stands for an output that could not be made again.
type lostOutput struct {
	table string
	why   error
}

func (o lostOutput) Run(context.Context) error { return o.why }
func (o lostOutput) Health() rack.Health       { return rack.Health{Part: o.table} }
