package cli

import (
	"context"
	"strings"
	"testing"
	"time"
)

func TestProgressIsABarOnlyOnATerminal(t *testing.T) {
	const line = "[##########          ] 301/601, 2 replies missed, 30s left"
	for terminal, want := range map[bool]string{false: line + "\n", true: "\r" + line + "\r" + strings.Repeat(" ", len(line)) + "\r"} {
		var out strings.Builder
		p, began := newProgress(&out, 601), time.Unix(1, 0)
		p.terminal = terminal
		p.show(began, 1, 0)
		p.show(began.Add(100*time.Millisecond), 2, 0)
		p.show(began.Add(30*time.Second), 301, 2)
		if p.clear(); out.String() != want {
			t.Errorf("got %q", out.String())
		}
	}
}

func TestAnInterruptedLinktestFails(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stdout, stderr strings.Builder
	status := execute(ctx, []string{"linktest", "--emulate"}, nil, &stdout, &stderr)
	if status != exitFailed || !strings.Contains(stderr.String(), "interrupted") {
		t.Errorf("status %d\n%s%s", status, &stdout, &stderr)
	}
}
