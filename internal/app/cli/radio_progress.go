package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
)

// progress is a bar on a terminal, and elsewhere a line now and then.
type progress struct {
	w            io.Writer
	terminal     bool
	total, width int
	began, shown time.Time
}

func newProgress(w io.Writer, total int) *progress {
	p := &progress{w: w, total: total}
	if f, ok := w.(*os.File); ok {
		info, err := f.Stat()
		p.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return p
}

func (p *progress) show(now time.Time, sent int, unanswered uint64) {
	const cells = 20
	every := 30 * time.Second
	if p.terminal {
		every = 200 * time.Millisecond
	}
	if p.began.IsZero() {
		p.began, p.shown = now, now
	}
	if now.Sub(p.shown) < every {
		return
	}
	p.shown = now
	// The clock began with the first packet's end.
	left := time.Duration(float64(now.Sub(p.began)) * float64(p.total-sent) / float64(max(1, sent-1)))
	line := fmt.Sprintf("[%-*s] %d/%d, %d replies missed, %v left",
		cells, strings.Repeat("#", cells*sent/p.total), sent, p.total, unanswered, left.Round(time.Second))
	if !p.terminal {
		fmt.Fprintln(p.w, line)
		return
	}
	p.width = max(p.width, len(line))
	fmt.Fprintf(p.w, "\r%-*s", p.width, line)
}

func (p *progress) clear() {
	if p.width > 0 {
		fmt.Fprintf(p.w, "\r%*s\r", p.width, "")
	}
}
