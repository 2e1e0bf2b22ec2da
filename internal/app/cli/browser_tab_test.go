package cli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// browserTab is a page in headless Chromium, which notes its requests and its console's complaints.
type browserTab struct {
	t   *testing.T
	ctx context.Context

	mu         sync.Mutex
	requests   []string
	complaints []chromedp.ConsoleMessage
}

func openBrowserTab(t *testing.T) *browserTab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1440, 1000),
		chromedp.StartTimeout(2*time.Minute), chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		// Whatever the browser or the page tries, only loopback can be reached.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	var watchers sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		watchers.Wait()
	})
	tab := &browserTab{t: t, ctx: ctx}
	console, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	watchers.Go(func() {
		for m, err := range console {
			if err != nil {
				return
			}
			if m.Type == chromedp.ConsoleError || m.Type == chromedp.ConsoleWarning || m.IsException() {
				tab.mu.Lock()
				tab.complaints = append(tab.complaints, m)
				tab.mu.Unlock()
			}
		}
	})
	watchers.Go(func() {
		for r, err := range requests {
			if err != nil {
				return
			}
			tab.mu.Lock()
			tab.requests = append(tab.requests, r.Request.URL)
			tab.mu.Unlock()
		}
	})
	return tab
}

// seen returns what the page has requested and complained of so far.
func (b *browserTab) seen() (requests []string, complaints []chromedp.ConsoleMessage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests), slices.Clone(b.complaints)
}

func (b *browserTab) do(what string, steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, 90*time.Second)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		last, cancel := context.WithTimeout(b.ctx, 10*time.Second)
		defer cancel()
		text, _ := chromedp.Run(last, chromedp.Evaluate[string](`location.hash + "\n" + document.body.innerText`))
		_, complaints := b.seen()
		b.t.Fatalf("%s: %v\nconsole: %v\npage: %s", what, err, complaints, text)
	}
}

// until waits for a JavaScript expression to hold.
func (b *browserTab) until(expression string) {
	b.t.Helper()
	b.do("waiting for "+expression, chromedp.Poll[chromedp.Void]("Boolean("+expression+")",
		chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(0)))
}

// sees waits for an element that matches the selector and holds every text.
func (b *browserTab) sees(selector string, texts ...string) {
	b.t.Helper()
	b.until(findElement(selector, texts))
}

func findElement(selector string, texts []string) string {
	test := "true"
	for _, text := range texts {
		test += fmt.Sprintf(` && e.textContent.replaceAll("\u00a0", " ").includes(%q)`, text)
	}
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find((e) => %s)", selector, test)
}

// click presses the mouse on an element, found as by sees, once nothing covers it.
func (b *browserTab) click(selector string, texts ...string) {
	b.t.Helper()
	middle := fmt.Sprintf(`((e) => {
		if (!e) return false;
		e.scrollIntoView({ block: "center" });
		const { left, top, width, height } = e.getBoundingClientRect();
		const at = [left + width / 2, top + height / 2];
		return e.contains(document.elementFromPoint(...at)) && at;
	})(%s)`, findElement(selector, texts))
	b.do(fmt.Sprint("clicking ", selector, texts), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		at, err := chromedp.Run(ctx, chromedp.Poll[[]float64](middle, chromedp.WithPollingTimeout(0)))
		if err != nil {
			return err
		}
		return chromedp.Do(ctx, chromedp.MouseClickXY(at[0], at[1]))
	}))
}

// enter gives a form's field a value, as finished typing or a choice would.
func (b *browserTab) enter(selector, value string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`((e) => e && (e.value = %q) === e.value && e.dispatchEvent(new Event("change")))(document.querySelector(%q))`, value, selector))
}

// download runs a step that starts a download, and returns the file's name and content.
func (b *browserTab) download(start func()) (name string, content []byte) {
	b.t.Helper()
	dir := b.t.TempDir()
	listening, stop := context.WithCancel(b.ctx)
	defer stop()
	progress := chromedp.Events(listening, browser.DownloadProgress)
	defer time.AfterFunc(2*time.Minute, stop).Stop()
	if _, err := chromedp.Call(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir, EventsEnabled: new(true),
	}); err != nil {
		b.t.Fatal(err)
	}
	start()
	for event, err := range progress {
		if err != nil || event.State == browser.DownloadProgressStateCanceled {
			b.t.Fatalf("the download failed: %v", err)
		}
		if event.State == browser.DownloadProgressStateCompleted {
			break
		}
	}
	files, err := os.ReadDir(dir)
	if err != nil || len(files) != 1 {
		b.t.Fatalf("downloaded %v, %v", files, err)
	}
	if content, err = os.ReadFile(filepath.Join(dir, files[0].Name())); err != nil {
		b.t.Fatal(err)
	}
	return files[0].Name(), content
}
