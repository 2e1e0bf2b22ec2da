package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/url"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

type controlCommands struct {
	Ctl ctlCommand `cmd:"" help:"Send a command to a running controller, or show its racks."`
}

type ctlCommand struct {
	Command   string        `arg:"" enum:"status,connect,disconnect,reset,recover,unlock,sleep,wake,acknowledge,shelve,unshelve,replace,reload" help:"One of: ${enum}."`
	Rack      string        `placeholder:"NAME" help:"The rack. It may be left out when there is only one, and for status."`
	Bank      string        `placeholder:"NAME" help:"A bank in place of a rack, for status, connect and disconnect."`
	Data      string        `placeholder:"DIR" default:"rackbms-data" help:"The controller's data folder, which holds its address and token (default: ${default})."`
	URL       string        `placeholder:"URL" env:"RACKBMS_URL" help:"The controller's address, or the demo's link with its token."`
	TokenFile string        `placeholder:"FILE" help:"A file that holds the token. RACKBMS_TOKEN may hold it instead."`
	CAFile    string        `name:"ca-file" placeholder:"FILE" help:"A PEM certificate to trust for HTTPS."`
	Wait      time.Duration `placeholder:"TIME" help:"Wait up to this long, such as 30s, for the state that the command leads to, and fail if it is not reached."`
	BMU       *int          `name:"bmu" placeholder:"N" help:"For replace: the BMU whose cells are new."`
	JSON      bool          `help:"Print the controller's answer as JSON."`

	Alarms ctlAlarmFlags `embed:""`
}

func (*ctlCommand) Help() string {
	return `"reset" ends a trip and "unlock" a lockout, once the cause has gone. "recover" connects an empty or overcharged rack at a low
current. "replace" starts the health of a BMU's new cells afresh, and "reload" applies the settings file without a stop.`
}

func (c *ctlCommand) Run(ctx context.Context, e *env) error {
	if err := c.checkBank(); err != nil {
		return err
	}
	if err := c.checkAlarmFlags(); err != nil {
		return err
	}
	if err := c.checkReplace(); err != nil {
		return err
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	if c.Command == "status" {
		return c.status(ctx, client, e.stdout)
	}
	if client.token == "" {
		return fmt.Errorf("%w; give the controller's data folder with --data, the demo's link with --url, or --token-file", client.whyNoToken)
	}
	if c.Command == "reload" {
		return c.reload(ctx, client, e.stdout)
	}
	if c.Bank != "" {
		return c.commandBank(ctx, client, e.stdout)
	}
	if c.Rack == "" {
		if c.Rack, err = onlyRack(ctx, client); err != nil {
			return err
		}
	}
	var result struct {
		Rack    string     `json:"rack"`
		Command string     `json:"command"`
		State   rack.State `json:"state"`
	}
	if err := client.command(ctx, c.rackPath()+"/"+c.Command+c.query(), &result); err != nil {
		return err
	}
	if c.Wait > 0 {
		if result.State, err = c.await(ctx, client); err != nil {
			return err
		}
	}
	if c.JSON {
		return json.NewEncoder(e.stdout).Encode(result)
	}
	_, err = fmt.Fprintf(e.stdout, "%s: %s accepted; the state is %s\n", c.Rack, c.Command, result.State)
	return err
}

func (c *ctlCommand) rackPath() string { return "/racks/" + url.PathEscape(c.Rack) }

func onlyRack(ctx context.Context, client *ctlClient) (string, error) {
	var list struct{ Racks []view.Summary }
	if err := client.get(ctx, "/racks", &list); err != nil {
		return "", err
	}
	if len(list.Racks) == 1 {
		return list.Racks[0].Name, nil
	}
	var names []string
	for _, r := range list.Racks {
		names = append(names, r.Name)
	}
	return "", usagef("say which rack with --rack; the racks are %s", strings.Join(names, ", "))
}

// ctlGoals holds the states in which each command has done its work.
var ctlGoals = map[rack.Command][]rack.State{
	rack.Connect:    {rack.Connected},
	rack.Disconnect: {rack.Standby, rack.Tripped, rack.LockedOut, rack.Asleep},
	rack.Reset:      {rack.Standby, rack.Connected},
	rack.Recover:    {rack.Recovering, rack.Connected},
	rack.Unlock:     {rack.Standby, rack.Connected, rack.Tripped},
	rack.Sleep:      {rack.Asleep},
	rack.Wake:       {rack.Standby, rack.Connected},
}

func (c *ctlCommand) await(ctx context.Context, client *ctlClient) (rack.State, error) {
	deadline := time.Now().Add(c.Wait)
	for {
		var r view.Summary
		if err := client.get(ctx, c.rackPath(), &r); err != nil {
			return "", err
		}
		state := rack.State(r.State)
		// A trip shows at once, while the contactors wait for the current to fall.
		closed := isTrue(r.Contactors.Plus.Closed) || isTrue(r.Contactors.Minus.Closed)
		opening := c.Command == string(rack.Disconnect) && closed
		if slices.Contains(ctlGoals[rack.Command(c.Command)], state) && !opening {
			return state, nil
		}
		if time.Now().After(deadline) {
			return "", fmt.Errorf("%s was accepted, but after %s the state of %s is %s (alarm: %s)%s",
				c.Command, c.Wait, c.Rack, state, worstAlarm(r), c.stillStands())
		}
		select {
		case <-ctx.Done():
			return "", fmt.Errorf("%s was accepted, but the wait was interrupted%s", c.Command, c.stillStands())
		case <-time.After(rack.SnapshotPeriod):
		}
	}
}

// stillStands ends the error of a wait for a command that closes contactors.
func (c *ctlCommand) stillStands() string {
	if command := rack.Command(c.Command); command != rack.Connect && command != rack.Recover {
		return ""
	}
	return ". The contactors may yet close; disconnect withdraws the command"
}

func isTrue(b *bool) bool { return b != nil && *b }

func (c *ctlCommand) status(ctx context.Context, client *ctlClient, out io.Writer) error {
	if c.Bank != "" {
		return c.bankStatus(ctx, client, out)
	}
	path := "/racks"
	if c.Rack != "" {
		path = c.rackPath()
	}
	var raw json.RawMessage
	if err := client.get(ctx, path, &raw); err != nil {
		return err
	}
	if c.JSON {
		_, err := fmt.Fprintf(out, "%s\n", raw)
		return err
	}
	var answer struct {
		view.Summary
		Racks []view.Summary
		Banks []view.Bank
	}
	if json.Unmarshal(raw, &answer) != nil {
		return client.notController()
	}
	if c.Rack != "" {
		answer.Racks = []view.Summary{answer.Summary}
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "RACK\tSTATE\tSOC\tVOLTAGE\tCURRENT\tCHARGE LIMIT\tDISCHARGE LIMIT\tWORST ALARM")
	for _, r := range answer.Racks {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%.1f A\t%.1f A\t%s\n", r.Name, r.State, figure("%.1f %%", r.SOCPct),
			figure("%.1f V", r.VoltageV), figure("%.1f A", r.CurrentA), r.ChargeLimitA, r.DischargeLimitA, worstAlarm(r))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, r := range answer.Racks {
		if len(r.Alarms) > 0 && r.Alarms[0].Detail != "" {
			fmt.Fprintf(out, "%s: %s: %s\n", r.Name, r.Alarms[0].Code, r.Alarms[0].Detail)
		}
		printFirstCause(out, r)
		printOtherAlarms(out, r)
	}
	if len(answer.Banks) == 0 {
		return nil
	}
	fmt.Fprintln(out)
	return printBanks(out, answer.Banks)
}

func figure(format string, x *float64) string {
	if x == nil {
		return "unknown"
	}
	if math.Abs(*x) < 0.05 {
		return fmt.Sprintf(format, 0.0) // and not -0.0
	}
	return fmt.Sprintf(format, *x)
}

func worstAlarm(r view.Summary) string {
	if len(r.Alarms) == 0 {
		return "none"
	}
	a := r.Alarms[0]
	text := a.Level + " " + alarmAndPlace(a)
	if more := len(r.Alarms) - 1; more > 0 {
		text += fmt.Sprintf(" (and %d more)", more)
	}
	return text
}
