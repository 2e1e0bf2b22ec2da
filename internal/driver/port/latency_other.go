//go:build !linux

package port

import (
	"net"
	"os"
)

// Only Linux lets a program do these. Elsewhere the links measure the delay, and allow for it.

func askLowLatency(*os.File) {}

func acknowledge(*net.TCPConn) {}
