package cli

import (
	"strings"

	"github.com/alecthomas/kong"

	"github.com/rackbms/rackbms/bq"
)

// chipLists gives the flags' tags the known chips.
func chipLists() kong.Vars {
	var names []string
	for _, c := range bq.Monitors() {
		names = append(names, c.Name)
	}
	return kong.Vars{
		"chips": bq.Names(bq.Chips()), "monitor_choices": strings.Join(names, ","),
		"usual_monitor": names[0], "other_monitors": bq.Names(bq.Monitors()[1:]),
	}
}
