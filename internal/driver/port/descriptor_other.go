//go:build !linux

package port

import "errors"

// Descriptor is of no use here, since only on Linux does a loop watch one.
type Descriptor int

func (Descriptor) Read([]byte) (int, error) { return 0, errors.ErrUnsupported }
func (Descriptor) offer([]byte) int         { return 0 }
func (Descriptor) acknowledge()             {}
