// Command rackbms is a battery rack controller, a bench kit and an emulator
// for TI's 52-cell battery management units.
package main

import (
	"os"

	"github.com/rackbms/rackbms/internal/app/cli"
)

func main() { os.Exit(cli.Main()) }
