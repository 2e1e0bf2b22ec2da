package emulator

import "github.com/rackbms/rackbms/internal/sim/emulator/chip"

// StackOf reaches a wireless board's monitors as its node does.
func (r *Rack) StackOf(bmu int) *chip.Stack { return r.buildStacks()[bmu] }
