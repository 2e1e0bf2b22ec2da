//go:build !linux

package port

import "os"

// askLowLatency is for Linux alone. Elsewhere the links measure the delay, and allow for it.
func askLowLatency(*os.File) {}
