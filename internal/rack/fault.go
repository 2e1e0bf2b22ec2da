package rack

import "slices"

// Fault is a hardware condition that stands now. The protection table gives
// it a level and a delay, and so turns it into an Alarm.
type Fault struct {
	Code  Code
	Place Place
	// Detail says what was seen and what to check.
	Detail string
}

// Faults is a set of standing faults, one for each code and place.
type Faults struct{ list []Fault }

// All returns the faults, oldest first. The slice is valid until the next change.
func (f *Faults) All() []Fault { return f.list }

// Has reports whether a fault stands.
func (f *Faults) Has(code Code, place Place) bool { return f.index(code, place) >= 0 }

// Raise adds a fault, or updates its detail.
func (f *Faults) Raise(code Code, place Place, detail string) {
	if i := f.index(code, place); i >= 0 {
		f.list[i].Detail = detail
		return
	}
	f.list = append(f.list, Fault{code, place, detail})
}

// Clear removes a fault if it stands.
func (f *Faults) Clear(code Code, place Place) {
	if i := f.index(code, place); i >= 0 {
		f.list = slices.Delete(f.list, i, i+1)
	}
}

// Set raises a fault of the whole rack, or clears it if the detail is empty.
func (f *Faults) Set(code Code, detail string) {
	if detail == "" {
		f.Clear(code, Place{})
	} else {
		f.Raise(code, Place{}, detail)
	}
}

// ClearAll removes every fault with a code.
func (f *Faults) ClearAll(code Code) {
	f.list = slices.DeleteFunc(f.list, func(x Fault) bool { return x.Code == code })
}

func (f *Faults) index(code Code, place Place) int {
	for i := range f.list {
		if f.list[i].Code == code && f.list[i].Place == place {
			return i
		}
	}
	return -1
}
