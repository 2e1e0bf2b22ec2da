package controller

import (
	"encoding/json"

	"github.com/rackbms/rackbms/internal/rack"
)

// Order hands the rack its bank's order. Any goroutine may call it, and it never blocks.
func (r *Rack) Order(order rack.BankOrder) {
	select {
	case <-r.halted:
	default:
		r.loop.Post(func() { r.TakeOrder(order) })
	}
}

// TakeOrder is Order for a caller on the rack's own loop.
func (r *Rack) TakeOrder(order rack.BankOrder) {
	if r.options.OnOrder != nil {
		r.options.OnOrder(order)
	}
	r.protector.TakeOrder(r.loop.Now(), order)
	r.site.busMeasured = order.BusMeasured
}

// ClosingWindow returns how far from a live bus's voltage the rack closes.
func (r *Rack) ClosingWindow() rack.Voltage { return r.settings.Connecting.BusWindow }

// MeasuresBus reports whether a rack with these devices knows the voltage on the inverter's side of its contactors.
func (d *Devices) MeasuresBus() bool { return d.Meter.MeasuresBus(d.Sensor) }

// orderNote follows a rack's name in a recording, for the orders of its bank.
const orderNote = "/order"

func encodeOrder(order rack.BankOrder) string {
	text, _ := json.Marshal(order) // it holds only flags and integers
	return string(text)
}

// playOrder takes a recorded order. One that cannot be read allows nothing.
func (r *Rack) playOrder(text string) {
	var order rack.BankOrder
	if json.Unmarshal([]byte(text), &order) == nil {
		r.TakeOrder(order)
	}
}
