package cli

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/rack"
)

// checkReplace refuses flags that do not go with the command.
func (c *ctlCommand) checkReplace() error {
	replacing := rack.Command(c.Command) == rack.Replace
	switch {
	case !replacing && c.BMU != nil:
		return usagef("only replace takes --bmu")
	case replacing && (c.BMU == nil || *c.BMU < 1):
		return usagef("say whose cells are new, such as --bmu 3; BMUs count from 1 at the rack's negative end")
	case replacing && c.Wait != 0:
		return usagef("replace changes no state, so it takes no --wait")
	}
	return nil
}

// query returns the command's own flags as the end of its route.
func (c *ctlCommand) query() string {
	if c.BMU != nil {
		return fmt.Sprint("?bmu=", *c.BMU)
	}
	return c.Alarms.query()
}
