package rack

import (
	"encoding"
	"fmt"
	"testing"
)

func readsBack[Q Quantity, P interface {
	*Q
	encoding.TextUnmarshaler
}](t *testing.T, text string) {
	const exact = 1 << 50 // beyond it, a float64 no longer holds every step
	var q, again Q
	if P(&q).UnmarshalText([]byte(text)) != nil || int64(q) > exact || int64(q) < -exact {
		return
	}
	if err := P(&again).UnmarshalText([]byte(fmt.Sprint(q))); err != nil || again != q {
		t.Errorf("%q is %v, which reads back as %v: %v", text, q, again, err)
	}
}

func FuzzQuantities(f *testing.F) {
	for _, seed := range []string{"3.65 V", "-140mA", "60 °C", "2.8e2 Ah", "10 kΩ", "50 %", "nan V", "21474836.47 C", "1 µA"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		readsBack[Voltage](t, text)
		readsBack[Current](t, text)
		readsBack[Temperature](t, text)
		readsBack[Charge](t, text)
		readsBack[Resistance](t, text)
		readsBack[Share](t, text)
	})
}
