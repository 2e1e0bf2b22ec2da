package decode

import (
	"sync"

	"github.com/rackbms/rackbms/internal/serve/inverter/table"
)

var shippedTables = sync.OnceValue(func() (tables []*table.Table) {
	for _, name := range table.Shipped() {
		if t, err := table.Load(name, table.Dialect{}); err == nil {
			tables = append(tables, t)
		}
	}
	return tables
})

// explainInverter reads a CAN frame by the chosen protocol, or if nothing else has explained it, by a shipped one.
func explainInverter(it *Item, chosen *table.Table) {
	var tables []*table.Table
	switch {
	case it.Kind != CAN:
	case chosen != nil:
		tables = []*table.Table{chosen}
	case it.Summary == foreignFrame:
		tables = shippedTables()
	}
	for _, t := range tables {
		d, ok := t.Decode(it.can)
		if !ok {
			continue
		}
		it.Summary, it.Problem, it.OK, it.Values = d.Summary, d.Problem, d.Problem == "", nil
		for _, v := range d.Values {
			it.Values = append(it.Values, Value{Name: v.Name, Hex: v.Bytes, Value: v.Number, Unit: v.Unit, Text: v.Text})
		}
		return
	}
}
