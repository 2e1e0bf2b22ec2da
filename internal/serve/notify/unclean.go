package notify

import (
	"crypto/rand"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const uncleanAdvice = "Check that each rack is connected again. Look for a power cut, and in the system's log for a crash or a lack of memory."

// tellOfUncleanEnd queues a notice that is about no one rack. It has the level of a trip, since no rack was watched
// meanwhile and the contactors will have dropped. As with a trip, a program that ends again and again is told of three times.
func (n *Notifier) tellOfUncleanEnd(now time.Time) {
	a := rack.Alarm{Code: rack.Code(rack.UncleanEnd), Level: rack.Trip, Detail: n.options.UncleanEnd}
	if !n.program.isNews(now, a) {
		return
	}
	n.program.noteSent(now, a).Standing = false
	news := notice{
		ID: rand.Text(), Time: now.UTC().Truncate(time.Millisecond), State: rack.Starting, Level: a.Level,
		Cause: newCause(a), Link: n.dashboard + "/",
	}
	news.Cause.Advice = uncleanAdvice
	n.queue(&news)
	n.save()
}
