package cli

type benchCommands struct {
	Frame    frameCommand    `cmd:"" help:"Build frames and explain them."`
	Linktest linktestCommand `cmd:"" help:"Run TI's acceptance test of a wireless network."`
	Plan     planCommand     `cmd:"" help:"Work out a wireless network's timing, channels, balancing and supply current."`
}
