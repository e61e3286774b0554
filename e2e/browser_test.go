//go:build e2e

package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var screenshots = flag.String("screenshots", "", "write pictures of the pages into this directory")

const (
	desktop, phone  = 1280, 390
	readToken       = "a-token-for-reading-pages"
	withReadToken   = "auth: {read: {tokens: [" + readToken + "]}, admin: {tokens: [" + pagesAdminToken + "]}}"
	pagesAdminToken = "a-token-for-compacting"
	pathPrefix      = "/tools/long-term"
)

// tab is Chromium on an adapter's pages. It reaches them behind a proxy's path
// prefix, and gives the read token as a password.
type tab struct {
	t         *testing.T
	ctx       context.Context
	root      string
	downloads string
}

func newTab(t *testing.T, adapterURL string) *tab {
	path, err := exec.LookPath("chromium")
	need(t, "Chromium", err)
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.StartTimeout(2*time.Minute),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Env("TZ=Asia/Kolkata"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &tab{t: t, ctx: ctx, root: startProxy(t, adapterURL), downloads: t.TempDir()}
	b.failOnConsoleErrors()
	_, err = chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.downloads})
	require.NoError(t, err)
	b.emulate(desktop, "light")
	b.do(chromedp.Navigate(strings.Replace(b.root, "://", "://anyone:"+readToken+"@", 1) + "/query"))
	b.settle()
	return b
}

// startProxy fails the test for any request outside its prefix.
func startProxy(t *testing.T, adapterURL string) string {
	target, err := url.Parse(adapterURL)
	require.NoError(t, err)
	mux := http.NewServeMux()
	mux.Handle(pathPrefix+"/", http.StripPrefix(pathPrefix, &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			// An answer that begins closes the request's body. A transport that is still reading that would cut the answer off.
			if r.Out.Body != nil {
				body, _ := io.ReadAll(r.Out.Body) // the adapter refuses one that is short
				r.Out.Body = io.NopCloser(bytes.NewReader(body))
			}
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}))
	mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s is outside the prefix", r.URL) })
	proxy := httptest.NewServer(mux)
	t.Cleanup(proxy.Close)
	return proxy.URL + pathPrefix
}

// failOnConsoleErrors catches exceptions, and what the content security policy refuses.
func (b *tab) failOnConsoleErrors() {
	b.do()
	ctx, cancel := context.WithCancel(b.ctx)
	messages := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.IsException() || m.Type == "error" && m.Source != "network" {
				b.t.Errorf("the console says: %s", m)
			}
		}
	})
	b.t.Cleanup(func() { cancel(); reading.Wait() })
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, 2*time.Minute)
	defer cancel()
	if len(steps) == 0 {
		ctx = b.ctx // the browser lives as long as the context that starts it
	}
	require.NoError(b.t, chromedp.Do(ctx, steps...))
}

func evaluate[T any](b *tab, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, script)
	return value
}

// await waits for a script to give true, also across page loads.
func (b *tab) await(script string) {
	b.t.Helper()
	holds := assert.Eventually(b.t, func() bool {
		holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+script+")"))
		return holds
	}, time.Minute, 50*time.Millisecond, script)
	if !holds {
		b.t.Fatalf("the page says:\n%.2000s", b.text("body"))
	}
}

func (b *tab) awaitText(selector, part string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q).innerText.includes(%q)", selector, part))
}

// settle waits until the page is loaded, counted and drawn.
func (b *tab) settle() {
	b.t.Helper()
	b.await(`document.readyState === 'complete' && !document.querySelector('[aria-busy="true"], #counting')`)
}

func (b *tab) open(path string) {
	b.t.Helper()
	b.do(chromedp.Navigate(b.root + path))
	b.settle()
}

func (b *tab) emulate(width int64, scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	require.NoError(b.t, err)
	b.do(chromedp.EmulateViewport(width, 760))
	evaluate[float64](b, "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
}

func (b *tab) press(keys string, modifiers ...chromedp.Modifier) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys, chromedp.KeyModifiers(modifiers...)))
}

// point is a place in the viewport.
type point struct{ X, Y float64 }

// within returns a place in an element, given as shares of its width and height.
func (b *tab) within(selector string, x, y float64) point {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q).checkVisibility()", selector))
	return evaluate[point](b, fmt.Sprintf(`(element => {
		element.scrollIntoView({block: 'nearest'});
		const box = element.getClientRects()[0];
		return {X: box.left + %g * box.width, Y: box.top + %g * box.height};
	})(document.querySelector(%q))`, x, y, selector))
}

func (b *tab) click(selector string, options ...chromedp.MouseOption) {
	b.t.Helper()
	at := b.within(selector, 0.5, 0.5)
	b.do(chromedp.MouseClickXY(at.X, at.Y, options...))
}

// follow clicks what leads to another page.
func (b *tab) follow(selector string) {
	b.t.Helper()
	evaluate[bool](b, "window.left = true")
	b.click(selector)
	b.await("!window.left")
	b.settle()
}

// fill types over what a field holds.
func (b *tab) fill(selector, text string) {
	b.t.Helper()
	evaluate[bool](b, fmt.Sprintf("(field => (field.focus(), field.select(), true))(document.querySelector(%q))", selector))
	b.press(text)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	if b.count(selector) == 0 {
		b.t.Fatalf("no %s at %s, which says:\n%.2000s", selector, evaluate[string](b, "location.href"), b.text("body"))
	}
	return evaluate[string](b, fmt.Sprintf("(element => element.value || element.innerText)(document.querySelector(%q))", selector))
}

func (b *tab) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

func (b *tab) parameter(name string) string {
	b.t.Helper()
	return evaluate[string](b, "new URLSearchParams(location.search).get("+strconv.Quote(name)+") ?? ''")
}

func (b *tab) picture(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	require.NoError(b.t, err)
	require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
}

// layout is what the browser made of a page.
type layout struct {
	Background, Ink int // brightness, 0 to 255
	// Foreign counts elements that only label text could have made.
	Foreign int
	// Spilling has the elements that run past their box, or past the screen.
	Spilling []string
}

const describeLayout = `(() => {
	const brightness = colour => Math.round(colour.match(/\d+/g).slice(0, 3).reduce((sum, c) => sum + +c, 0) / 3);
	const style = getComputedStyle(document.body);
	const spills = element => {
		const box = (element.parentElement.closest('.card') ?? document.documentElement).getBoundingClientRect();
		const cut = !element.matches('input, .unseen') && element.clientWidth > 0 && element.scrollWidth > element.clientWidth + 1;
		return element.checkVisibility() && (cut || element.getBoundingClientRect().right > box.right + 1);
	};
	return {
		Background: brightness(style.backgroundColor), Ink: brightness(style.color),
		Foreign: document.querySelectorAll('main :is(script, img, marquee)').length,
		Spilling: [...document.querySelectorAll('body *')].filter(spills).map(element => element.outerHTML.slice(0, 100)),
	};
})()`

// inspect checks the page on a phone and on a desktop, in dark and in light.
func (b *tab) inspect(name string) {
	b.t.Helper()
	for _, width := range []int64{phone, desktop} {
		for _, scheme := range []string{"dark", "light"} {
			b.emulate(width, scheme)
			b.settle()
			b.picture(fmt.Sprint(name, "-", width, "-", scheme))
			page := evaluate[layout](b, describeLayout)
			contrast := page.Background - page.Ink
			if scheme == "dark" {
				contrast = -contrast
			}
			assert.Greater(b.t, contrast, 180, scheme)
			assert.Zero(b.t, page.Foreign)
			assert.Empty(b.t, page.Spilling, "%s at %d pixels", name, width)
		}
	}
}
