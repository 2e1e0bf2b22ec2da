//go:build !linux

package part

// Peer knows nothing on this system.
func (c *Conn) Peer() Peer { return Peer{} }
