package soak

import (
	"reflect"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// alarmType is a row of the alarm table, with the field of protect.Responses that holds its settings, or -1.
type alarmType struct {
	rack.AlarmType
	field int
}

var alarmTypes = func() map[rack.Code]*alarmType {
	all, fields := map[rack.Code]*alarmType{}, reflect.VisibleFields(reflect.TypeFor[protect.Responses]())
	for _, t := range rack.AlarmTypes() {
		isItsKey := func(f reflect.StructField) bool { return strings.HasPrefix(f.Tag.Get("toml"), t.Code.Key()+",") }
		all[t.Code] = &alarmType{t, slices.IndexFunc(fields, isItsKey)}
	}
	return all
}()

// response returns the level and the delay that the settings give a condition. It is zero for an alarm on a measurement.
func (c *checker) response(code rack.Code) protect.Response {
	t := alarmTypes[code]
	switch {
	case t == nil:
		return protect.Response{}
	case t.field < 0:
		return protect.Response{Level: t.Level, Delay: t.Delay}
	}
	r, _ := reflect.TypeAssert[*protect.Response](reflect.ValueOf(&c.s.Alarms.Responses).Elem().Field(t.field).Addr())
	return *r
}

func (c *checker) inputNamed(name string) rack.SafetyInput {
	if i := slices.IndexFunc(c.s.Inputs, func(in rack.SafetyInput) bool { return in.Name == name }); i >= 0 {
		return c.s.Inputs[i]
	}
	return rack.SafetyInput{}
}
