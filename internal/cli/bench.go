package cli

type benchCommands struct {
	Frame frameCommand `cmd:"" help:"Build frames and explain them."`
	Plan  planCommand  `cmd:"" help:"Work out a wireless network's timing, channels, balancing and supply current."`
}
