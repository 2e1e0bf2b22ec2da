package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

type rackCommands struct {
	Demo       demoCommand       `cmd:"" help:"Run the controller on emulated racks, with the dashboard."`
	Init       initCommand       `cmd:"" help:"Print a commented settings file."`
	Check      checkCommand      `cmd:"" help:"Validate a settings file."`
	Commission commissionCommand `cmd:"" help:"Prove a rack's wiring and safety chain step by step, and write the report."`
	Run        runCommand        `cmd:"" help:"Run the racks in a settings file."`
	Notify     notifyCommand     `cmd:"" help:"Send a trial message to each webhook and mail recipient in a settings file."`
	Inverter   inverterCommand   `cmd:"" help:"Show what an inverter protocol sends, and start one of your own."`
	Emulate    emulateCommand    `cmd:"" help:"Emulate a rack's hardware, for any host program."`
	Simulate   simulateCommand   `cmd:"" help:"Run the controller and the emulator in virtual time."`
	Playback   playbackCommand   `cmd:"" help:"Run a recording through the controller again."`
}

// shapeFlags describe a rack that has no settings file. A flag that is left out keeps its default.
type shapeFlags struct {
	Link  string `placeholder:"L" choices:"wireless,chain,can" help:"wireless (the default), chain or can."`
	Chip  string `placeholder:"C" choices:"${monitor_choices}" help:"${usual_monitor} (the default), ${other_monitors}."`
	BMUs  *int   `name:"bmus" placeholder:"N" help:"The number of boards; 8 by default."`
	Cells []int  `placeholder:"N" help:"The cell count of each monitor on a board; 13,13,13,13 by default."`

	linkFlags `embed:""`
}

func (f *shapeFlags) given() bool {
	return f.Link != "" || f.Chip != "" || f.BMUs != nil || f.Cells != nil || f.impliedLink() != ""
}

// scenario returns an endless, healthy scenario of that shape, not yet validated.
func (f *shapeFlags) scenario() *scenario.Scenario {
	s := scenario.New(map[string]string{"link": cmp.Or(f.Link, string(f.impliedLink())), "chip": f.Chip})
	f.setIn(&s.Settings)
	s.Duration = 1
	if f.Chip != "" {
		s.Chip = strings.ToLower(f.Chip)
	}
	if f.BMUs != nil {
		s.BMUs = *f.BMUs
	}
	if f.Cells != nil {
		s.Cells = f.Cells
	}
	return s
}

// asFlag turns the mistake in a setting into one in the flag of the same name.
func asFlag(err error) error {
	if bad := (*rack.SettingError)(nil); errors.As(err, &bad) {
		if !strings.Contains(bad.Key, ".") {
			return usagef("--%s: %s", strings.ReplaceAll(bad.Key, "_", "-"), bad.Problem)
		}
		return usageError{bad}
	}
	return err
}

// recordFlag is on every command that opens a port.
type recordFlag struct {
	Record string `placeholder:"FILE" help:"Record every byte on the ports, with its time."`
}

func printIndented(w io.Writer, v any) error {
	text, err := json.MarshalIndent(v, "", " ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s\n", text)
	}
	return err
}
