package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/simonvetter/modbus"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// coilsDriven asks the emulated I/O module itself. That feeds its watchdog.
func (s *testSite) coilsDriven() bool {
	s.Helper()
	address := strings.Fields(s.emulator.Stdout.String())[4]
	client, err := modbus.NewClient(&modbus.ClientConfiguration{URL: address, Timeout: 10 * time.Second})
	if err == nil {
		err = client.Open()
	}
	if err != nil {
		s.Fatal(err)
	}
	defer client.Close()
	coils, err := client.ReadCoils(0, 3)
	if err != nil {
		s.Fatal(err)
	}
	return slices.Contains(coils, true)
}

func TestTheContactorsOpenHoweverRunEnds(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	s.run()
	s.awaitState(rack.Connected)
	// Twice, as timeout(1) sends it.
	s.controller.Signal(syscall.SIGTERM)
	time.Sleep(10 * time.Millisecond)
	if status := s.controller.Stop(syscall.SIGTERM); status != 0 || s.coilsDriven() {
		t.Errorf("SIGTERM gives status %d, or leaves a coil driven", status)
	}
	s.run()
	s.awaitState(rack.Connected)
	if s.controller.Stop(os.Kill); !s.coilsDriven() {
		t.Error("the coils dropped before the watchdog's 5 s")
	}
	if time.Sleep(6 * time.Second); s.coilsDriven() {
		t.Error("the watchdog has not dropped the coils")
	}
}

func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	if err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if files[path] = ""; err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			files[path] = string(data)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return files
}

func TestASecondControllerChangesNothing(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	recording := filepath.Join(s.dir, "recording")
	s.controller = servetest.Start(t, "rackbms", "run", s.settings, "--record", recording)
	s.url = s.printed("Dashboard")
	s.awaitState(rack.Connected)
	// Paused, the first one changes nothing either.
	s.controller.Signal(syscall.SIGSTOP)
	var before map[string]string
	servetest.Eventually(t, "the pause", func() bool {
		earlier := before
		before = contents(t, s.dir)
		return maps.Equal(earlier, before)
	})
	for _, args := range [][]string{{"run", s.settings}, {"demo", "--data", filepath.Join(s.dir, "data"), "--listen", "127.0.0.1:0"}} {
		out, err := exec.Command("rackbms", append(args, "--record", recording)...).CombinedOutput()
		exit, _ := errors.AsType[*exec.ExitError](err)
		if exit == nil || exit.ExitCode() != 1 || !strings.Contains(string(out), "another controller is using the data folder") {
			t.Errorf("%s ends with %v: %s", args[0], err, out)
		}
		if !maps.Equal(before, contents(t, s.dir)) {
			t.Errorf("%s has changed the files", args[0])
		}
	}
}

func hasAlarm(r view.Rack, code rack.Code) bool {
	return slices.ContainsFunc(r.Alarms, func(a view.Alarm) bool { return a.Code == string(code) })
}

func TestAFullDiskLeavesProtectionAlone(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	data := filepath.Join(s.dir, "data")
	if err := errors.Join(os.Mkdir(data, 0o700), syscall.Mount("tmpfs", data, "tmpfs", 0, "size=4m")); err != nil {
		t.Skipf("needs the right to mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(data, syscall.MNT_DETACH) })
	fill := func(name string) {
		if err := os.WriteFile(filepath.Join(data, name), make([]byte, 5<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
	}
	free := func(name string) {
		if err := os.Remove(filepath.Join(data, name)); err != nil {
			t.Fatal(err)
		}
	}
	awaitStorage := func(state rack.State, faulty bool) {
		t.Helper()
		s.await(fmt.Sprintf("%s, with storage-fault %t", state, faulty), func(r view.Rack) bool {
			return r.State == string(state) && hasAlarm(r, rack.StorageFault) == faulty
		})
	}

	fill("ballast") // before the very first start
	s.run()
	s.awaitHeldOpen()
	free("ballast")
	awaitStorage(rack.Connected, false)
	s.controller.Await(t, "room is kept for a trip", func() bool {
		info, err := os.Stat(filepath.Join(data, "state", "rack1", "protection.json.new"))
		return err == nil && info.Size() > 0
	})
	fill("ballast")
	awaitStorage(rack.Connected, true)
	fill("crumbs")
	s.emulator.Stop(os.Kill)
	awaitStorage(rack.Tripped, true)

	s.controller.Stop(os.Kill)
	s.run()
	if r := s.await("any answer", func(view.Rack) bool { return true }); r.State != string(rack.Tripped) {
		t.Errorf("after a kill on a full disk the rack is %s", r.State)
	}
	awaitStorage(rack.Tripped, true)
	free("ballast")
	awaitStorage(rack.Tripped, false)
}

// awaitHeldOpen sees a rack that would connect by itself stay open, because it could not store a trip.
func (s *testSite) awaitHeldOpen() {
	s.Helper()
	held := func(r view.Rack) bool { return r.State == string(rack.Standby) && hasAlarm(r, rack.StateUnsaved) }
	s.await("standby with state-unsaved", held)
	s.awaitHealth("state", false)
	time.Sleep(time.Second)
	if r := s.await("any answer", func(view.Rack) bool { return true }); !held(r) {
		s.Fatalf("the rack has become %s", r.State)
	}
}

func TestAReadOnlyStateFolderKeepsARackOpenButDoesNotOpenIt(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	data := filepath.Join(s.dir, "data")
	folder := filepath.Join(data, "state")
	if err := errors.Join(os.MkdirAll(folder, 0o700), syscall.Mount("tmpfs", folder, "tmpfs", 0, "size=1m")); err != nil {
		t.Skipf("needs the right to mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(folder, syscall.MNT_DETACH) })
	remount := func(flags uintptr) {
		servetest.Eventually(t, "no file is open, and it can be remounted", func() bool {
			return syscall.Mount("", folder, "", syscall.MS_REMOUNT|flags, "") == nil
		})
	}

	s.run()
	s.awaitState(rack.Connected)
	remount(syscall.MS_RDONLY)
	if r := s.await("state-unsaved", func(r view.Rack) bool { return hasAlarm(r, rack.StateUnsaved) }); r.State != "connected" {
		t.Errorf("the rack has become %s", r.State)
	}
	s.controller.Stop(os.Interrupt)

	s.run()
	s.awaitHeldOpen()
	expectCtl(t, exitFailed, "read-only", "connect", "--data", data)
	remount(0)
	s.awaitState(rack.Connected)
	s.awaitHealth("state", true)
}
