package commission

// Operator is the person at the rack. Its methods may block, and are called only while every contactor is open.
type Operator interface {
	// Allows asks whether an output may be switched. A no stops commissioning.
	Allows(what string) bool
	// Does asks for something to be done by hand, and reports whether it was.
	Does(t Task) bool
	// Saw asks whether the fan or the heater of that name ran just now. It may not be able to tell.
	Saw(name string) (ran, knows bool)
}

// Task is something to do by hand: to make a contact act, or to put it back.
type Task struct {
	// Input is the name of a safety input, or empty for the interlock loop.
	Input  string
	Active bool
}

func (t Task) String() string {
	switch {
	case t.Input == "" && t.Active:
		return "Open the interlock loop, at a door or a service plug."
	case t.Input == "":
		return "Close the interlock loop again."
	case t.Active:
		return "Make the input " + t.Input + " act, with its test button or by hand. Isolate any extinguisher first."
	}
	return "Put the input " + t.Input + " back to normal."
}

// ask keeps the loop running while the operator thinks.
func (s *session) ask(question func() bool) (yes bool) {
	s.Loop.Await(func() { yes = question() })
	return yes
}

// permit returns nil if the operator allows a movement, and it is still safe once they have.
func (s *session) permit(what string) error {
	if !s.ask(func() bool { return s.Operator.Allows(what) }) || s.ctx.Err() != nil {
		return errStopped
	}
	return s.danger()
}
