//go:build !unix

package state

// mayChange cannot be asked here. A folder that refuses changes shows at the next save.
func mayChange(string) bool { return true }
