package cli

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

type maintainedRack struct {
	*ctlRack
	replaced atomic.Int64
}

func (r *maintainedRack) Replace(_ context.Context, b rack.BMU, _ string) error {
	if b > 8 {
		return &rack.RefusedError{Command: rack.Replace, Reason: "no such BMU"}
	}
	r.replaced.Store(int64(b))
	return nil
}

func TestCtlReplace(t *testing.T) {
	r := &maintainedRack{ctlRack: &ctlRack{name: "rack1", states: []rack.State{rack.Standby}}}
	_, dir := serveCtlRacks(t, r)
	expectCtl(t, exitDone, "rack1: replace accepted", "replace", "--bmu", "3", "--data", dir)
	expectCtl(t, exitFailed, "replace refused: no such BMU", "replace", "--bmu", "9", "--data", dir)
	expectCtl(t, exitUsage, "such as --bmu 3", "replace", "--data", dir)
	expectCtl(t, exitUsage, "such as --bmu 3", "replace", "--bmu", "0", "--data", dir)
	expectCtl(t, exitUsage, "only replace takes --bmu", "reset", "--bmu", "2", "--data", dir)
	if got := r.replaced.Load(); got != 3 {
		t.Errorf("BMU %d was replaced", got)
	}
}
