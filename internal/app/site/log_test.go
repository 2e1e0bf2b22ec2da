package site

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestALogThatIsNotReadHoldsNobodyUp(t *testing.T) {
	const lines = 2 * queuedLines
	r, w := io.Pipe()
	log, drain := NewLog(w)
	for i := range lines {
		log.Info("line", "n", i)
	}
	go func() {
		drain()
		w.Close()
	}()
	text, _ := io.ReadAll(r)
	written := strings.Count(string(text), "msg=line")
	if written < queuedLines || !strings.Contains(string(text), fmt.Sprintf("left out\" lines=%d\n", lines-written)) {
		t.Errorf("%d lines were written, and the log ends %q", written, text[max(0, len(text)-200):])
	}
}
