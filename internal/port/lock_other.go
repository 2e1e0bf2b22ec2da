//go:build !unix

package port

// lockDevice has nothing to do, since Windows gives a port to one program only.
func lockDevice(string) (unlock func(), busy bool) { return func() {}, false }
