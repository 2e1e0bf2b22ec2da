//go:build unix

package state

import "golang.org/x/sys/unix"

// mayChange reports whether files can be made and renamed in a folder, without wearing the disk.
func mayChange(folder string) bool { return unix.Access(folder, unix.W_OK|unix.X_OK) == nil }
