package clock

import "slices"

// longestWalk is how far into the list a timer's place is looked for. A rack has fewer timers than that.
const longestWalk = 16

// The index of a timer that is not in the heap.
const unset, listed = -1, -2

// timerQueue holds the timers that are set. Most are due soon after they are set, and go
// into a sorted list, which is cheapest for them. Those that lie behind many others go into a heap.
type timerQueue struct {
	// list is a ring, and this is the element between its last timer and its first.
	list Timer
	heap timerHeap
}

func (q *timerQueue) init() { q.list.next, q.list.previous = &q.list, &q.list }

// first returns the next timer to fire, or nil.
func (q *timerQueue) first() *Timer {
	t := q.list.next
	if len(q.heap) > 0 && (t == &q.list || q.heap[0].firesBefore(t)) {
		return q.heap[0]
	}
	if t == &q.list {
		return nil
	}
	return t
}

// add takes a timer that has just been set, and so follows those that are due with it.
func (q *timerQueue) add(t *Timer) {
	after := q.list.next
	for walked := 0; after != &q.list && after.due <= t.due; walked++ {
		if walked == longestWalk {
			q.heap.add(t)
			return
		}
		after = after.next
	}
	before := after.previous
	t.index, t.previous, t.next = listed, before, after
	before.next, after.previous = t, t
}

func (q *timerQueue) remove(t *Timer) {
	if t.index == listed {
		t.index, t.previous.next, t.next.previous = unset, t.next, t.previous
	} else {
		q.heap.remove(t)
	}
}

func (q *timerQueue) all() []*Timer {
	all := slices.Clone(q.heap)
	for t := q.list.next; t != &q.list; t = t.next {
		all = append(all, t)
	}
	return all
}
