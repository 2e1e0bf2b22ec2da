package decode

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/thermistor"
)

// The resistors of TI's boards.
const pullUp, reference thermistor.Ohms = 10_000, 1000

// sensorPins are the GPIOs that can have a thermistor. Those above drive the multiplexers.
const sensorPins = 8

var decimals = map[string]int{"V": 4, "%": 3, "C": 2}

// NoResult is the text of a result that has not been converted.
const NoResult = "no result"

// Map names what is in a chip's registers.
type Map struct {
	Chip *bq.Chip
	// Curve, if set, turns a pin's ratio into degrees.
	Curve thermistor.Curve
}

// At returns the register that holds an address. The bridge's own lie above every monitor's.
func (m Map) At(a bq.Address) (*bq.Register, bool) {
	if a >= 0x2000 {
		return bq.BQ79600().At(a)
	}
	return m.Chip.At(a)
}

// Name returns an address with its register's name, such as "0580 VCELL12".
func (m Map) Name(a bq.Address) string {
	if r, ok := m.At(a); ok {
		return a.String() + " " + partName(r, a, r.Size)
	}
	return a.String()
}

// partName names n bytes of a register, from an address on.
func partName(r *bq.Register, a bq.Address, n int) string {
	switch offset := int(a - r.Address); {
	case offset == 0 && n >= r.Size:
		return r.Name
	case offset == 0:
		return r.Name + "_HI"
	case offset == r.Size-1:
		return r.Name + "_LO"
	}
	return r.Name + "_MID"
}

// Values explains bytes that were read or written from an address on.
func (m Map) Values(a bq.Address, data []byte) []Value {
	values := make([]Value, 0, (len(data)+1)/2)
	for len(data) > 0 {
		n := 1
		if r, ok := m.At(a); ok {
			n = min(len(data), r.Size-int(a-r.Address))
			v := Value{Name: partName(r, a, n), Hex: data[:n]}
			if n == r.Size {
				m.explain(&v, r)
			}
			values = append(values, v)
		} else {
			for ; n < len(data); n++ {
				if _, ok := m.At(a + bq.Address(n)); ok {
					break
				}
			}
			values = append(values, Value{Name: a.String(), Hex: data[:n], Text: "not in the " + m.Chip.Name + "'s map"})
		}
		a, data = a+bq.Address(n), data[n:]
	}
	return values
}

func (m Map) explain(v *Value, r *bq.Register) {
	if r.Scale == nil {
		m.explainFields(v, r)
		return
	}
	counts, converted := r.Scale.Count(v.Hex)
	x, scaled := r.Value(v.Hex)
	switch {
	case !converted:
		v.Unit, v.Text = r.Scale.Unit, NoResult
		return
	case !scaled:
		v.Text = fmt.Sprintf("%d counts; the scale is not public", counts)
		return
	}
	v.Value, v.Unit = new(math.Round(x*1e6)/1e6), r.Scale.Unit
	v.Text = strconv.FormatFloat(x, 'f', decimals[v.Unit], 64) + " " + v.Unit
	if v.Unit == "%" && m.Curve != nil && r.Input <= sensorPins {
		m.explainThermistor(v, thermistor.Ratio(x/100).Resistance(pullUp))
	}
}

func (m Map) explainThermistor(v *Value, r thermistor.Ohms) {
	t, err := m.Curve.Temperature(r)
	switch {
	case err == nil:
		v.Celsius = new(math.Round(float64(t)*100) / 100)
		v.Text += fmt.Sprintf(", %.0f Ohm, %.1f C on a TMP61", r, t)
	case r > 0.9*reference && r < 1.1*reference:
		v.Text += fmt.Sprintf(", %.0f Ohm, the reference resistor", r)
	case errors.Is(err, thermistor.ErrOpen):
		v.Text += ", open"
	default:
		v.Text += ", shorted"
	}
}

// explainFields lists the flags that are set, and every wider field.
func (m Map) explainFields(v *Value, r *bq.Register) {
	if len(r.Fields) == 0 {
		return
	}
	v.Fields = make(map[string]int, len(r.Fields))
	var words []string
	reserved := v.Hex[0]
	for _, f := range r.Fields {
		x := int(f.Get(v.Hex[0]))
		v.Fields[f.Name], reserved = x, reserved&^f.Mask()
		switch {
		case f.Width > 1:
			words = append(words, fmt.Sprintf("%s=%d%s", f.Name, x, m.meaning(r, f, x)))
		case x != 0:
			words = append(words, f.Name)
		}
	}
	if reserved != 0 {
		words = append(words, fmt.Sprintf("(reserved bits %02X)", reserved))
	}
	v.Text = strings.Join(words, " ")
}

// meaning spells out the codes that are public and that bring-up meets.
func (m Map) meaning(r *bq.Register, f bq.Field, x int) string {
	// A timer is all that a cell has a register for, beside its result, and a mode all that a pin has several bits for.
	isTimer, isMode := r.Input != 0, f.Input != 0
	switch {
	case r.Name == m.Chip.CellCount && f.Name == "NUM_CELL":
		return fmt.Sprintf(" (%d cells)", x+6)
	case isTimer && x > 0 && x < len(m.Chip.BalanceTimers):
		return fmt.Sprintf(" (%v)", m.Chip.BalanceTimers[x])
	case isMode:
		return " (" + m.Chip.GPIOModes[x] + ")"
	}
	return ""
}
