package main

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// memoryLimit is the most that a run may keep resident, in bytes.
const memoryLimit = 1 << 30

type limits struct{ cpu, wall time.Duration }

type outcome struct {
	// failed is also set if the run was ended for going beyond a limit.
	failed    bool
	cpu, wall time.Duration
	output    string
}

// head keeps the start of what is written to it.
type head struct{ strings.Builder }

func (h *head) Write(p []byte) (int, error) {
	if h.Len() < 1<<16 {
		h.Builder.Write(p)
	}
	return len(p), nil
}

// run runs some tests in one process, on one core, and stops at the first that fails.
func (s *suite) run(tests []*test, most limits, env ...string) (outcome, error) {
	var names []string
	for _, t := range tests {
		names = append(names, t.Name)
	}
	var output head
	cmd := exec.Command(s.binary(), "-test.failfast", "-test.run=^("+strings.Join(names, "|")+")$")
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = s.dir, &output, &output, time.Second
	// A test that draws at random must take the same path with a mutant as it did without, and leave no file behind.
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1", "TMPDIR="+s.scratch, "RAPID_SEED=1", "RAPID_NOFAILFILE=true", "RAPID_SHRINKTIME=1ms")
	cmd.Env = append(cmd.Env, env...)
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return outcome{}, err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	watch := time.NewTicker(50 * time.Millisecond)
	defer watch.Stop()
	for {
		select {
		case err := <-ended:
			cpu := cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
			return outcome{failed: err != nil, cpu: cpu, wall: time.Since(began), output: output.String()}, nil
		case <-watch.C:
			if cpu, memory := usage(cmd.Process.Pid); cpu > most.cpu || memory > memoryLimit || time.Since(began) > most.wall {
				_ = cmd.Process.Kill() // it may have ended meanwhile
			}
		}
	}
}

// usage returns a process's CPU time and resident bytes, or zeros if it has ended.
func usage(pid int) (time.Duration, int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat))
	// The numbers are those of proc_pid_stat(5).
	const userTime, systemTime, residentPages, tick = 14, 15, 24, 10 * time.Millisecond
	if len(fields) < residentPages {
		return 0, 0
	}
	field := func(number int) int {
		value, _ := strconv.Atoi(fields[number-1])
		return value
	}
	return time.Duration(field(userTime)+field(systemTime)) * tick, field(residentPages) * os.Getpagesize()
}
