package cli

type controlCommands struct{}
