package cli

type benchCommands struct {
	Plan planCommand `cmd:"" help:"Work out a wireless network's timing, channels, balancing and supply current."`
}
