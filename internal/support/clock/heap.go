package clock

// timerHeap is a binary heap with the next timer to fire first. It is written
// out, since container/heap's calls through an interface would take a tenth of a bank's simulation.
type timerHeap []*Timer

func (t *Timer) firesBefore(u *Timer) bool {
	return t.due < u.due || t.due == u.due && t.order < u.order
}

func (h *timerHeap) add(t *Timer) {
	*h = append(*h, t)
	h.settle(t, len(*h)-1)
}

func (h *timerHeap) remove(t *Timer) {
	hole, end := t.index, len(*h)-1
	last := (*h)[end]
	(*h)[end] = nil
	*h, t.index = (*h)[:end], unset
	if last != t {
		h.settle(last, hole)
	}
}

// settle moves a hole up or down to where a timer belongs, and puts the timer in it.
func (h timerHeap) settle(t *Timer, hole int) {
	start := hole
	for hole > 0 {
		parent := (hole - 1) >> 1
		if !t.firesBefore(h[parent]) {
			break
		}
		h.put(h[parent], hole)
		hole = parent
	}
	for child := 2*hole + 1; hole >= start && child < len(h); child = 2*hole + 1 {
		if child+1 < len(h) && h[child+1].firesBefore(h[child]) {
			child++
		}
		if !h[child].firesBefore(t) {
			break
		}
		h.put(h[child], hole)
		hole = child
	}
	h.put(t, hole)
}

func (h timerHeap) put(t *Timer, index int) { h[index], t.index = t, index }
