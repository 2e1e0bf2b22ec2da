//go:build !linux

package can

import (
	"errors"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func openSocket(*clock.Loop, string) (port.Port, error) {
	return nil, errors.New("only Linux has SocketCAN; use an slcan adapter, such as slcan:COM3")
}
