package config

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Values holds the value of every key as text, defaults included. It has only a digest of what may be secret.
type Values struct {
	Site map[string]string `json:"site"`
	// Racks holds each rack's table, by name.
	Racks map[string]map[string]string `json:"racks"`
}

// Values returns the settings in the form in which they are compared.
func (s Settings) Values() Values {
	v := Values{Racks: map[string]map[string]string{}}
	for i := range s.Racks {
		v.Racks[s.Racks[i].Name] = tomlfile.Flatten(&s.Racks[i])
	}
	s.Racks = nil
	v.Site = tomlfile.Flatten(&s)
	for key, value := range v.Site {
		if mayBeSecret(key) && value != emptyText {
			v.Site[key] = fmt.Sprintf("%x", sha256.Sum256([]byte(value)))
		}
	}
	return v
}

const emptyText = `""`

// mayBeSecret is true of addresses, which can carry a token. Passwords and tokens themselves are never in the settings.
func mayBeSecret(key string) bool { return strings.HasSuffix(key, ".url") }

// Change is one difference between two settings.
type Change struct {
	// Rack is empty for a key outside the racks' tables, and Key for a whole rack that has come or gone.
	Rack, Key string
	// From and To are empty where there is no value. For a repeated table that has come or gone, such as
	// "inverter[2]", the other lists its values.
	From, To string
}

// AddsRack reports whether the change is a whole new rack.
func (c Change) AddsRack() bool { return c.Key == "" && c.From == "" }

// RemovesRack reports whether a whole rack has gone.
func (c Change) RemovesRack() bool { return c.Key == "" && c.To == "" }

// Table returns the first part of the key, such as "inverter" for "inverter[2].port".
func (c Change) Table() string {
	if end := strings.IndexAny(c.Key, ".["); end >= 0 {
		return c.Key[:end]
	}
	return c.Key
}

func (c Change) String() string {
	where := c.Key
	if c.Rack != "" {
		where = "rack " + c.Rack + ": " + c.Key
	}
	wholeTable := strings.HasSuffix(c.Key, "]")
	switch {
	case c.AddsRack():
		return "rack " + c.Rack + " added"
	case c.RemovesRack():
		return "rack " + c.Rack + " removed"
	case wholeTable && c.From == "":
		return where + " added " + c.To
	case wholeTable:
		return where + " removed " + c.From
	}
	return fmt.Sprintf("%s from %s to %s", where, show(c.Key, c.From), show(c.Key, c.To))
}

func show(key, value string) string {
	if mayBeSecret(key) && !isBlank(value) {
		return "[secret]"
	}
	return cmp.Or(value, "unset")
}

func isBlank(value string) bool { return value == "" || value == emptyText }

// Changes lists the differences, those of the site first.
func Changes(from, to Values) []Change {
	changes := tableChanges("", from.Site, to.Site)
	for _, name := range keysOfBoth(from.Racks, to.Racks) {
		switch before, after := from.Racks[name], to.Racks[name]; {
		case before == nil:
			changes = append(changes, Change{Rack: name, To: name})
		case after == nil:
			changes = append(changes, Change{Rack: name, From: name})
		default:
			changes = append(changes, tableChanges(name, before, after)...)
		}
	}
	return changes
}

func tableChanges(rackName string, from, to map[string]string) (changes []Change) {
	before, after := repeatedTables(from), repeatedTables(to)
	// The keys of a table follow its own, since they are sorted.
	inside := ""
	keys := slices.Concat(keysOfBoth(from, to), keysOfBoth(before, after))
	slices.Sort(keys)
	for _, key := range keys {
		bothBlank := isBlank(from[key]) && isBlank(to[key])
		switch {
		case inside != "" && strings.HasPrefix(key, inside):
		case (before[key] == nil) != (after[key] == nil):
			changes = append(changes, Change{rackName, key, summary(key, before[key], from), summary(key, after[key], to)})
			inside = key + "."
		case from[key] != to[key] && !bothBlank:
			changes = append(changes, Change{rackName, key, from[key], to[key]})
		}
	}
	return changes
}

// repeatedTables returns the keys under each table such as "inverter[2]".
func repeatedTables(values map[string]string) map[string][]string {
	tables := map[string][]string{}
	for key := range values {
		for i := range key {
			if strings.HasPrefix(key[i:], "].") {
				tables[key[:i+1]] = append(tables[key[:i+1]], key)
			}
		}
	}
	return tables
}

// summary lists a table's values, without those that are nothing. It is empty if there is no such table.
func summary(table string, keys []string, values map[string]string) string {
	if keys == nil {
		return ""
	}
	var said []string
	for _, key := range slices.Sorted(slices.Values(keys)) {
		if !slices.Contains([]string{emptyText, "0", "false", "[]"}, values[key]) {
			said = append(said, strings.TrimPrefix(key, table+".")+" = "+show(key, values[key]))
		}
	}
	return "(" + strings.Join(said, ", ") + ")"
}

func keysOfBoth[V any](a, b map[string]V) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

// NeedRestart says which of the changes that lead to next a running site cannot take.
func (s *Settings) NeedRestart(next *Settings, changes []Change) (reasons []string) {
	for _, c := range changes {
		if s.needsRestart(c) {
			reasons = append(reasons, c.String())
		}
	}
	// A client would go on reading and commanding a unit id that has become another battery's.
	if s.SunSpec.Enabled() && next.SunSpec.Enabled() {
		before, after := s.Units(), next.Units()
		for i, name := range before {
			if now := slices.Index(after, name); now >= 0 && now != i {
				reasons = append(reasons, fmt.Sprintf("the SunSpec unit id of %s from %d to %d", name, i+1, now+1))
			}
		}
	}
	return reasons
}

func (s *Settings) needsRestart(c Change) bool {
	switch {
	case c.Key == "":
		return c.RemovesRack()
	case c.Rack != "":
		return controller.NeedsRestart(c.Key, s.InBank(c.Rack))
	}
	return c.Table() == "bank" || slices.Contains([]string{"data", "web.listen", "web.tls_cert", "web.tls_key"}, c.Key)
}

// Units names the racks and banks in the order of their SunSpec unit ids.
func (s *Settings) Units() []string {
	names := s.rackNames()
	for i := range s.Banks {
		names = append(names, s.Banks[i].Name)
	}
	return names
}
