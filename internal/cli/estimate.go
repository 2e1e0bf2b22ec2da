package cli

type estimateCommands struct{}
