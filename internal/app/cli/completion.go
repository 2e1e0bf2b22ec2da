package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of: ${enum}."`
}

func (completionCommand) Help() string {
	return `To load it into the present shell:

	source <(rackbms completion bash)
	source <(rackbms completion zsh)
	rackbms completion fish | source`
}

// Each script asks "rackbms complete", so it never goes out of date, and offers files when that prints nothing.
var completionScripts = map[string]string{
	"bash": `_rackbms() {
	local IFS=$'\n'
	COMPREPLY=($("${COMP_WORDS[0]}" complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _rackbms rackbms
`,
	"zsh": `#compdef rackbms
_rackbms() {
	local -a found
	found=(${(f)"$("${words[1]}" complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#found )); then compadd -a found; else _files; fi
}
if [ "$funcstack[1]" = _rackbms ]; then _rackbms "$@"; else compdef _rackbms rackbms; fi
`,
	"fish": `function __rackbms_complete
	set -l words (commandline -opc)
	set -l current (commandline -ct)
	set -l found (rackbms complete $words[2..-1] "$current" 2>/dev/null)
	if set -q found[1]
		printf '%s\n' $found
	else
		__fish_complete_path "$current"
	end
end
complete -c rackbms -f -a '(__rackbms_complete)'
`,
}

func (c completionCommand) Run(e *env) error {
	_, err := io.WriteString(e.stdout, completionScripts[c.Shell])
	return err
}

// completeCommand prints what may stand in place of its last word.
type completeCommand struct {
	Words []string `arg:"" optional:""`
}

func (c completeCommand) Run(parsed *kong.Context, e *env) error {
	words := append([]string{""}, c.Words...)
	before, current := words[:len(words)-1], words[len(words)-1]
	// Bash hands "--link=" over as two words, and the other shells as one.
	if current == "=" {
		current = ""
	}
	prefix := ""
	if flag, value, ok := strings.Cut(current, "="); ok && strings.HasPrefix(flag, "--") {
		before, prefix, current = append(before, flag), flag+"=", value
	}
	for _, word := range wordsAfter(parsed.Model.Node, before, strings.HasPrefix(current, "-")) {
		if strings.HasPrefix(word, current) {
			fmt.Fprintln(e.stdout, prefix+word)
		}
	}
	return nil
}

func wordsAfter(node *kong.Node, before []string, wantFlag bool) (words []string) {
	var awaiting *kong.Flag // a flag whose value comes next
	arguments := 0
	for _, word := range before {
		child := slices.IndexFunc(node.Children, func(c *kong.Node) bool { return c.Name == word })
		switch {
		case word == "" || word == "=":
		case awaiting != nil:
			awaiting = nil
		case strings.HasPrefix(word, "-") && word != "-":
			for _, f := range commandFlags(node) {
				named := word == "--"+f.Name || word == "-"+string(f.Short)
				if named && takesValue(f) {
					awaiting = f
				}
			}
		case child >= 0:
			node = node.Children[child]
		default:
			arguments++
		}
	}
	switch {
	case awaiting != nil:
		return valueChoices(awaiting.Value)
	case wantFlag:
		for _, f := range commandFlags(node) {
			words = append(words, "--"+f.Name)
		}
	case arguments < len(node.Positional):
		return valueChoices(node.Positional[arguments])
	case arguments == 0:
		for _, c := range node.Children {
			if !c.Hidden {
				words = append(words, c.Name)
			}
		}
	}
	return words
}
