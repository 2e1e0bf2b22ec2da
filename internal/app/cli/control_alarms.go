package cli

import (
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// ctlAlarmFlags are those of acknowledge, shelve and unshelve.
type ctlAlarmFlags struct {
	Code    string        `placeholder:"CODE" help:"Acknowledge, shelve or unshelve only alarms of this code."`
	Cell    int           `placeholder:"N" help:"Only those at this cell."`
	Sensor  int           `placeholder:"N" help:"Only those at this sensor."`
	For     time.Duration `placeholder:"TIME" help:"How long to shelve a notice, such as 8h."`
	Comment string        `placeholder:"TEXT" help:"A line for the journal, with one of those three commands."`
}

// checkAlarmFlags refuses flags that do not go with the command.
func (c *ctlCommand) checkAlarmFlags() error {
	command := rack.Command(c.Command)
	aboutAlarms := slices.Contains(rack.AlarmCommands(), command)
	switch {
	case !aboutAlarms && c.Alarms != ctlAlarmFlags{}:
		return usagef("--code, --cell, --sensor, --for and --comment go with acknowledge, shelve and unshelve")
	case aboutAlarms && c.Wait != 0:
		return usagef("%s changes no state, so it takes no --wait", command)
	case command == rack.Shelve && (c.Alarms.Code == "" || c.Alarms.For <= 0):
		return usagef("say which notice and for how long, such as --code link-degraded --for 8h")
	case command != rack.Shelve && c.Alarms.For != 0:
		return usagef("only shelve takes --for")
	}
	return nil
}

// query returns the flags as the end of a route, which is empty if none is set.
func (f ctlAlarmFlags) query() string {
	values := url.Values{}
	add := func(given bool, key, value string) {
		if given {
			values.Set(key, value)
		}
	}
	add(f.Code != "", "code", f.Code)
	add(f.Cell != 0, "cell", strconv.Itoa(f.Cell))
	add(f.Sensor != 0, "sensor", strconv.Itoa(f.Sensor))
	add(f.For != 0, "for", f.For.String())
	add(f.Comment != "", "comment", f.Comment)
	if len(values) == 0 {
		return ""
	}
	return "?" + values.Encode()
}

// printFirstCause says what began a rack's trip, and what to check.
func printFirstCause(out io.Writer, r view.Summary) {
	for _, a := range r.Alarms {
		if a.First {
			fmt.Fprintf(out, "%s: the first cause is %s. %s\n", r.Name, alarmAndPlace(a), a.Advice)
		}
	}
}

// printOtherAlarms names the codes that the table's "and 2 more" stands for, each once, at its worst.
func printOtherAlarms(out io.Writer, r view.Summary) {
	var codes, others []string
	for i, a := range r.Alarms {
		if i > 0 && !slices.Contains(codes, a.Code) {
			others = append(others, a.Level+" "+alarmAndPlace(a))
		}
		codes = append(codes, a.Code)
	}
	if len(others) > 0 {
		fmt.Fprintf(out, "%s: also %s\n", r.Name, strings.Join(others, "; "))
	}
}

func alarmAndPlace(a view.Alarm) string {
	place := rack.Place{Cell: rack.Cell(a.Cell), Sensor: rack.Sensor(a.Sensor), BMU: rack.BMU(a.BMU)}
	if a.Device != nil {
		place.Device = rack.Device(*a.Device)
	}
	return rack.Alarm{Code: rack.Code(a.Code), Place: place}.String()
}
