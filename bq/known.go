package bq

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// defined holds every chip. Each is added by its own file, and built when it is first asked for.
var defined []func() *Chip

// define makes a chip known, and returns the way to get it.
func define(build func() *Chip) func() *Chip {
	chip := sync.OnceValue(build)
	defined = append(defined, chip)
	return chip
}

// Chips returns the monitors, and then the bridge.
func Chips() []*Chip {
	return append(Monitors(), chipsWhere((*Chip).IsBridge)...)
}

// Monitors returns the chips that measure cells. The first is the BQ78706, which TI's boards have.
func Monitors() []*Chip {
	usual := BQ78706()
	others := chipsWhere(func(c *Chip) bool { return !c.IsBridge() && c != usual })
	return slices.Insert(others, 0, usual)
}

func chipsWhere(wanted func(*Chip) bool) (chips []*Chip) {
	for _, get := range defined {
		if c := get(); wanted(c) {
			chips = append(chips, c)
		}
	}
	return chips
}

// ChipNamed returns a chip by its name, in either case.
func ChipNamed(name string) (*Chip, error) {
	for _, c := range Chips() {
		if strings.EqualFold(c.Name, name) {
			return c, nil
		}
	}
	bridges := chipsWhere((*Chip).IsBridge)
	return nil, fmt.Errorf("%q is not a known chip; use %s, or %s for the bridge", name, Names(Monitors()), Names(bridges))
}

// Names lists chips for a message, as in "bq78706, bq79718 or bq79616".
func Names(chips []*Chip) string {
	var text strings.Builder
	for i, c := range chips {
		switch {
		case i == 0:
		case i == len(chips)-1:
			text.WriteString(" or ")
		default:
			text.WriteString(", ")
		}
		text.WriteString(c.Name)
	}
	return text.String()
}
