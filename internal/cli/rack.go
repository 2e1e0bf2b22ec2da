package cli

type rackCommands struct{}
