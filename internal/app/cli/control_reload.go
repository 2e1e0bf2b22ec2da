package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/rackbms/rackbms/internal/serve/web"
)

func (c *ctlCommand) reload(ctx context.Context, client *ctlClient, out io.Writer) error {
	if c.Rack != "" {
		return usagef("reload reads the whole settings file; leave --rack out")
	}
	var answer web.Reloaded
	err := client.command(ctx, "/reload", &answer)
	switch {
	case err != nil:
	case c.JSON:
		err = json.NewEncoder(out).Encode(answer)
	case len(answer.Changes) == 0:
		_, err = fmt.Fprintln(out, "reloaded; nothing has changed")
	default:
		_, err = fmt.Fprintf(out, "reloaded:\n  %s\n", strings.Join(answer.Changes, "\n  "))
	}
	return err
}
