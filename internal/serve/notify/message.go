package notify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// notice tells of the alarms that one rack raised together. One about the program itself has no rack.
type notice struct {
	// ID is the same in every attempt, and for every target.
	ID    string     `json:"id"`
	Time  time.Time  `json:"time"`
	Rack  string     `json:"rack"`
	State rack.State `json:"state"`
	// Level is that of the most serious new alarm.
	Level rack.Level `json:"level"`
	// Cause is a trip's first cause, or else the most serious new alarm.
	Cause  cause   `json:"cause"`
	Others []cause `json:"others,omitempty"`
	Link   string  `json:"link"`
}

type cause struct {
	view.Alarm
	Text string `json:"text"`
}

func newCause(a rack.Alarm) cause {
	c := cause{view.NewAlarm(a), oneLine(a.String())}
	row, _ := a.Code.Type()
	c.Advice = row.Advice
	return c
}

// oneLine keeps what a user or a peer wrote from passing for further lines or headers.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}

const (
	messageVersion = 1
	timeFormat     = "2006-01-02 15:04:05 MST"
)

// message is a webhook's body. A mail has its subject and text.
type message struct {
	Version int      `json:"version"`
	Site    string   `json:"site"`
	Trial   bool     `json:"trial,omitempty"`
	Subject string   `json:"subject"`
	Text    string   `json:"text"`
	Notices []notice `json:"notices"`
	// Omitted counts the notices that did not fit into the queue.
	Omitted int `json:"omitted,omitempty"`
}

// newMessage puts the most serious notice first.
func newMessage(site string, notices []notice, omitted int) message {
	const mostInFull = 20
	notices = slices.Clone(notices)
	slices.SortStableFunc(notices, func(a, b notice) int { return cmp.Compare(b.Level, a.Level) })
	lead := &notices[0]
	m := message{Version: messageVersion, Site: site, Notices: notices, Omitted: omitted}
	m.Subject = fmt.Sprintf("[%s] %s %s: %s", site, cmp.Or(lead.Rack, "controller"), lead.Level, lead.Cause.Code)
	if more := len(notices) - 1 + omitted; more > 0 {
		m.Subject += fmt.Sprintf(" (and %d more)", more)
	}
	paragraphs, inFull := []string{m.Subject}, min(len(notices), mostInFull)
	for i := range inFull {
		paragraphs = append(paragraphs, notices[i].text())
	}
	if more := len(notices) - inFull + omitted; more > 0 {
		paragraphs = append(paragraphs, fmt.Sprintf("%d more are in the dashboard's journal.", more))
	}
	m.Text = strings.Join(paragraphs, "\n\n") + "\n"
	return m
}

func (n *notice) text() string {
	heading := "Alarm: "
	if n.Level >= rack.Trip {
		heading = "First cause: "
	}
	lines := []string{
		fmt.Sprintf("%s: %s at %s; its state was then %s.", n.Rack, n.Level, n.Time.Format(timeFormat), n.State),
		heading + n.Cause.Text,
	}
	if n.Rack == "" {
		lines = []string{fmt.Sprintf("The controller started at %s: %s.", n.Time.Format(timeFormat), n.Cause.Detail)}
	}
	if n.Cause.Advice != "" {
		lines = append(lines, "What to do: "+n.Cause.Advice)
	}
	for i := range n.Others {
		lines = append(lines, fmt.Sprintf("Also (%s): %s", n.Others[i].Level, n.Others[i].Text))
	}
	return strings.Join(append(lines, n.Link), "\n")
}

func trialMessage(site, dashboard string) message {
	subject := fmt.Sprintf("[%s] trial message", site)
	return message{
		Version: messageVersion, Site: site, Trial: true, Subject: subject, Notices: []notice{},
		Text: subject + "\n\nThis is a trial of rackbms's notifications, and no alarm. Check that this link opens the dashboard:\n" +
			dashboard + "/\n",
	}
}
