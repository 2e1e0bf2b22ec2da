package cli

import (
	"cmp"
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

const manualIntro = "# Commands\n\n" +
	"Look up a command's flags here, or run `rackbms COMMAND --help`. A value in place of a name, as in `--nodes=8`, is the default.\n" +
	"Results go to standard output, and logs and progress to standard error. The exit status is 0 when done, 1 when the command\n" +
	"failed or a check did not pass, and 2 for wrong usage. This page is the output of `rackbms manual`.\n"

// flagSet is flags that many commands embed, and that the manual describes once.
type flagSet struct {
	name  string
	flags []*kong.Flag
}

// sharedFlags returns the sets. A flag is in the first that has it.
func sharedFlags() ([]flagSet, error) {
	var sets []flagSet
	for _, embedded := range []struct {
		name   string
		fields any
	}{{"Shape", &shapeFlags{}}, {"Bench", &targetFlags{}}, {"Log", &logFlags{}}} {
		parser, err := kong.New(embedded.fields, chipLists(), kong.NoDefaultHelp())
		if err != nil {
			return nil, err
		}
		flags := parser.Model.Flags
		for _, earlier := range sets {
			flags = earlier.takeFrom(flags)
		}
		sets = append(sets, flagSet{embedded.name, flags})
	}
	return sets, nil
}

// takeFrom returns the flags less the set's, or all of them unless they include the whole set.
func (s flagSet) takeFrom(flags []*kong.Flag) []*kong.Flag {
	rest := slices.DeleteFunc(slices.Clone(flags), func(flag *kong.Flag) bool {
		return slices.ContainsFunc(s.flags, func(own *kong.Flag) bool { return own.Name == flag.Name && own.Help == flag.Help })
	})
	if len(flags)-len(rest) < len(s.flags) {
		return flags
	}
	return rest
}

func (manualCommand) Run(parsed *kong.Context, e *env) error {
	sets, err := sharedFlags()
	if err != nil {
		return err
	}
	var b strings.Builder
	b.WriteString(manualIntro)
	commands, group := parsed.Model.Leaves(true), ""
	for _, c := range commands {
		separator := ","
		if g := c.ClosestGroup(); g != nil && g.Title != group {
			group, separator = g.Title, "\n- "+g.Title+":"
		}
		name := commandName(c)
		fmt.Fprintf(&b, "%s [%s](#%s)", separator, name, strings.ReplaceAll(name, " ", "-"))
	}
	b.WriteString("\n\nMany commands share these three sets of flags.\n")
	for _, set := range sets {
		fmt.Fprintf(&b, "\n### %s flags\n", set.name)
		describeValues(&b, nil, set.flags)
	}
	for _, c := range commands {
		describeCommand(&b, c, sets)
	}
	_, err = io.WriteString(e.stdout, b.String())
	return err
}

func commandName(c *kong.Node) string { return strings.TrimPrefix(c.FullPath(), "rackbms ") }

// describeCommand starts a line with "| `--" for each of a command's flags, shared ones too: scripts find them by that.
func describeCommand(b *strings.Builder, c *kong.Node, sets []flagSet) {
	fmt.Fprintf(b, "\n## %s\n\n%s\n", commandName(c), c.Help)
	if c.Detail != "" {
		fmt.Fprintf(b, "\n%s\n", markdownDetail(c.Detail))
	}
	own := slices.DeleteFunc(commandFlags(c), func(flag *kong.Flag) bool { return flag.Name == "help" || flag.Name == "version" })
	var shared strings.Builder
	for _, set := range sets {
		rest := set.takeFrom(own)
		if len(rest) == len(own) {
			continue
		}
		own = rest
		fmt.Fprintf(&shared, "\n[%s flags](#%s-flags)\n", set.name, strings.ToLower(set.name))
		for _, flag := range set.flags {
			fmt.Fprintf(&shared, "| `--%s`\n", flag.Name)
		}
	}
	describeValues(b, c.Positional, own)
	b.WriteString(shared.String())
}

func describeValues(b *strings.Builder, arguments []*kong.Positional, flags []*kong.Flag) {
	if len(arguments)+len(flags) > 0 {
		b.WriteString("\n|Argument|Meaning\n|---|---\n")
	}
	for _, argument := range arguments {
		b.WriteString(valueRow(argument.ShortSummary(), argument))
	}
	for _, flag := range flags {
		name := "--" + flag.Name
		if flag.Short != 0 {
			name = fmt.Sprintf("-%c, %s", flag.Short, name)
		}
		if flag.Tag.Negatable != "" {
			name += ", --no-" + flag.Name
		}
		if takesValue(flag) {
			name += "=" + flagPlaceholder(flag)
		}
		b.WriteString(valueRow(name, flag.Value))
	}
}

// commandFlags returns the visible flags of a command and of those above it.
func commandFlags(c *kong.Node) []*kong.Flag { return slices.Concat(c.AllFlags(true)...) }

func takesValue(flag *kong.Flag) bool { return !flag.IsBool() && !flag.IsCounter() }

// flagPlaceholder stands for a flag's value: its own placeholder, or else its default, as in --help.
func flagPlaceholder(flag *kong.Flag) string { return cmp.Or(flag.PlaceHolder, flag.Default, "VALUE") }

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
	hasPlaceholder := v.Flag == nil || v.Flag.PlaceHolder != ""
	if v.Default != "" && hasPlaceholder && !strings.Contains(help, "default") {
		help += " Default: `" + v.Default + "`."
	}
	if v.Required && v.Flag != nil {
		help += " Required."
	}
	return fmt.Sprintf("| `%s` | %s\n", tableText(name), tableText(help))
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
