package cli

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

type manualCommands struct {
	Completion completionCommand `cmd:"" help:"Print a script that makes a shell complete rackbms's commands and flags."`
	Complete   completeCommand   `cmd:"" hidden:"" passthrough:""`
	Manual     manualCommand     `cmd:"" help:"Print the reference of every command, in Markdown."`
}

type manualCommand struct{}

func (manualCommand) Run(parsed *kong.Context, e *env) error {
	app := parsed.Model
	var b strings.Builder
	fmt.Fprintf(&b, "# Commands\n\n%s\n\n", app.Help)
	b.WriteString("Results go to standard output, and logs and progress to standard error. The exit status is 0 when done, 1 when the\n" +
		"command failed or a check did not pass, and 2 for wrong usage. Every command takes `--help`, and `rackbms --version`\n" +
		"prints the version. This page is the output of `rackbms manual`.\n")
	commands, group := app.Leaves(true), ""
	for _, c := range commands {
		if g := c.ClosestGroup(); g != nil && g.Title != group {
			group = g.Title
			fmt.Fprintf(&b, "\n| %s | |\n|---|---|\n", group)
		}
		name := commandName(c)
		fmt.Fprintf(&b, "| [`%s`](#%s) | %s |\n", name, strings.ReplaceAll(name, " ", "-"), tableText(c.Help))
	}
	for _, c := range commands {
		describeCommand(&b, c)
	}
	_, err := io.WriteString(e.stdout, b.String())
	return err
}

func commandName(c *kong.Node) string { return strings.TrimPrefix(c.FullPath(), "rackbms ") }

func describeCommand(b *strings.Builder, c *kong.Node) {
	fmt.Fprintf(b, "\n## %s\n\n%s\n\n```\nrackbms %s\n```\n", commandName(c), c.Help, c.Summary())
	if c.Detail != "" {
		fmt.Fprintf(b, "\n%s\n", markdownDetail(c.Detail))
	}
	var rows []string
	for _, argument := range c.Positional {
		rows = append(rows, valueRow(argument.ShortSummary(), argument))
	}
	for _, flag := range commandFlags(c) {
		if flag.Name == "help" || flag.Name == "version" {
			continue
		}
		name := "--" + flag.Name
		if flag.Short != 0 {
			name = fmt.Sprintf("-%c, %s", flag.Short, name)
		}
		if flag.Tag.Negatable != "" {
			name += ", --no-" + flag.Name
		}
		if takesValue(flag) {
			name += " " + flagPlaceholder(flag)
		}
		rows = append(rows, valueRow(name, flag.Value))
	}
	if rows != nil {
		fmt.Fprintf(b, "\n| Argument | Meaning | Default |\n|---|---|---|\n%s", strings.Join(rows, ""))
	}
}

// commandFlags returns the visible flags of a command and of those above it.
func commandFlags(c *kong.Node) []*kong.Flag { return slices.Concat(c.AllFlags(true)...) }

func takesValue(flag *kong.Flag) bool { return !flag.IsBool() && !flag.IsCounter() }

func flagPlaceholder(flag *kong.Flag) string {
	if flag.PlaceHolder != "" {
		return flag.PlaceHolder
	}
	return "VALUE"
}

func valueRow(name string, v *kong.Value) string {
	help := strings.ReplaceAll(v.Help, " (default: "+v.Default+")", "")
	choices := valueChoices(v)
	help = strings.Replace(help, strings.Join(choices, ","), strings.Join(choices, ", "), 1)
	if slices.ContainsFunc(choices, func(c string) bool { return !strings.Contains(help, c) }) {
		help += " One of: " + strings.Join(choices, ", ") + "."
	}
	for _, variable := range v.Tag.Envs {
		help += " `" + variable + "` sets it too."
	}
	usual := ""
	if v.Default != "" {
		usual = "`" + v.Default + "`"
	} else if v.Required {
		usual = "required"
	}
	return fmt.Sprintf("| `%s` | %s | %s |\n", tableText(name), tableText(help), tableText(usual))
}

// valueChoices returns a value's enum, or the tag "choices" of one that its command checks itself.
func valueChoices(v *kong.Value) []string {
	choices := os.Expand(v.Tag.Get("choices"), func(name string) string { return chipLists()[name] })
	return strings.FieldsFunc(v.Enum+","+choices, func(r rune) bool { return r == ',' || r == ' ' })
}

func tableText(text string) string {
	return strings.ReplaceAll(strings.Join(strings.Fields(text), " "), "|", `\|`)
}

// markdownDetail fences the indented paragraphs of a command's longer help, which are examples.
func markdownDetail(detail string) string {
	var out []string
	fenced := false
	for line := range strings.SplitSeq(strings.Trim(detail, "\n"), "\n") {
		indented := strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t")
		if indented != fenced {
			out = append(out, "```")
			fenced = indented
		}
		out = append(out, strings.TrimPrefix(line, "\t"))
	}
	if fenced {
		out = append(out, "```")
	}
	return strings.Join(out, "\n")
}
