package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

func (c *ctlCommand) bankPath() string { return "/banks/" + url.PathEscape(c.Bank) }

// checkBank refuses flags that do not go with --bank.
func (c *ctlCommand) checkBank() error {
	switch {
	case c.Bank == "":
	case c.Command == "reload":
		return usagef("reload reads the whole settings file; leave --bank out")
	case c.Rack != "":
		return usagef("give --rack or --bank, not both")
	case c.Command != "status" && !slices.Contains(rack.BankCommands(), rack.Command(c.Command)):
		return usagef("a bank takes status, connect and disconnect; send %s to one of its racks with --rack", c.Command)
	}
	return nil
}

func (c *ctlCommand) bankStatus(ctx context.Context, client *ctlClient, out io.Writer) error {
	var raw json.RawMessage
	if err := client.get(ctx, c.bankPath(), &raw); err != nil {
		return err
	}
	if c.JSON {
		_, err := fmt.Fprintf(out, "%s\n", raw)
		return err
	}
	var bank view.Bank
	if json.Unmarshal(raw, &bank) != nil {
		return client.notController()
	}
	return printBanks(out, []view.Bank{bank})
}

func printBanks(out io.Writer, banks []view.Bank) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "BANK\tSTATE\tRACKS\tSOC\tVOLTAGE\tCURRENT\tCHARGE LIMIT\tDISCHARGE LIMIT")
	for _, b := range banks {
		fmt.Fprintf(table, "%s\t%s\t%d of %d\t%s\t%s\t%s\t%.1f A\t%.1f A\n", b.Name, b.State, b.Connected, len(b.Racks),
			figure("%.1f %%", b.SOCPct), figure("%.1f V", b.VoltageV), figure("%.1f A", b.CurrentA), b.ChargeLimitA, b.DischargeLimitA)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for i := range banks {
		printWhyZero(out, &banks[i])
		printRacksOut(out, &banks[i])
	}
	return nil
}

// printWhyZero explains a connected bank that allows no current.
func printWhyZero(out io.Writer, bank *view.Bank) {
	explain := func(direction string, amps float64, by view.BankLimitCause) {
		if bank.Connected == 0 || amps > 0 {
			return
		}
		if by.Rack != "" {
			by.Reason += ", in " + by.Rack
		}
		fmt.Fprintf(out, "%s: the %s limit is zero: %s\n", bank.Name, direction, by.Reason)
	}
	explain("charge", bank.ChargeLimitA, bank.ChargeLimitBy)
	explain("discharge", bank.DischargeLimitA, bank.DischargeLimitBy)
}

func printRacksOut(out io.Writer, bank *view.Bank) {
	for _, m := range bank.Members {
		if !m.Connected {
			fmt.Fprintf(out, "%s is out of %s: %s\n", m.Name, bank.Name, m.Detail)
		}
	}
}

func (c *ctlCommand) commandBank(ctx context.Context, client *ctlClient, out io.Writer) error {
	var result struct {
		Bank    string `json:"bank"`
		Command string `json:"command"`
		State   string `json:"state"`
	}
	if err := client.command(ctx, c.bankPath()+"/"+c.Command, &result); err != nil {
		return err
	}
	var bank view.Bank
	if c.Wait > 0 {
		if err := c.awaitBank(ctx, client, &bank); err != nil {
			return err
		}
		result.State = bank.State
	}
	if c.JSON {
		return json.NewEncoder(out).Encode(result)
	}
	_, err := fmt.Fprintf(out, "%s: %s accepted; the state is %s\n", c.Bank, c.Command, result.State)
	if c.Command == string(rack.Connect) {
		printRacksOut(out, &bank)
	}
	return err
}

// bankDone reports whether a bank has opened every rack, or has brought in each one that it can.
func (c *ctlCommand) bankDone(bank *view.Bank) bool {
	underWay := slices.ContainsFunc(bank.Members, func(m view.Member) bool {
		inDoubt := m.Out == string(rack.OutNotReady) && m.State == string(rack.Standby)
		closing := m.Out == string(rack.OutJoining) || m.State == string(rack.Precharge)
		return inDoubt || closing || m.Out == string(rack.OutWaiting)
	})
	if c.Command == string(rack.Disconnect) {
		// A rack leaves the count a step before its state follows.
		return bank.Connected == 0 && bank.State != string(rack.Connected) && !underWay
	}
	return bank.Connected > 0 && !underWay && bank.ChargeLimitBy.Reason != rack.JoiningReason
}

func (c *ctlCommand) awaitBank(ctx context.Context, client *ctlClient, bank *view.Bank) error {
	deadline := time.Now().Add(c.Wait)
	for {
		*bank = view.Bank{}
		if err := client.get(ctx, c.bankPath(), bank); err != nil || c.bankDone(bank) {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s was accepted, but after %s %s is %s with %d of %d racks connected; ctl status says why%s",
				c.Command, c.Wait, c.Bank, bank.State, bank.Connected, len(bank.Racks), c.stillStands())
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%s was accepted, but the wait was interrupted%s", c.Command, c.stillStands())
		case <-time.After(rack.SnapshotPeriod):
		}
	}
}
