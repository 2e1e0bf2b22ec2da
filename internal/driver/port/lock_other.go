//go:build !unix

package port

import "os"

// lockDevice has nothing to do, since Windows gives a port to one program only.
func lockDevice(string) (lock *os.File, busy bool) { return nil, false }
