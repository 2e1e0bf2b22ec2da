package cli

type analysisCommands struct{}
