package cli

type benchCommands struct {
	Scan     scanCommand     `cmd:"" help:"Find what is on a link, and print settings for it."`
	Verify   verifyCommand   `cmd:"" help:"Try each documented and assumed fact on a monitor, and name the setting for each that differs."`
	Reg      regCommand      `cmd:"" help:"Read and write the monitors' registers."`
	Sleep    sleepCommand    `cmd:"" help:"Put the monitors into their low-power state."`
	Wake     wakeCommand     `cmd:"" help:"Wake and address the monitors."`
	Frame    frameCommand    `cmd:"" help:"Build frames and explain them."`
	Plan     planCommand     `cmd:"" help:"Work out a wireless network's timing, channels, balancing and supply current."`
	Linktest linktestCommand `cmd:"" help:"Run TI's acceptance test of a wireless network."`
}
