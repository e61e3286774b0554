//go:build e2e

package e2e

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

var screenshots = flag.String("screenshots", "", "write pictures of the status page into this directory")

func startChromium(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	need(t, "Chromium", err)
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

// rendering is what the browser made of the page.
type rendering struct {
	Text              string
	Background, Ink   int // brightness, 0 to 255
	Blocks, Foreign   int
	Fetched, Overflow int
}

const describePage = `(() => {
	const brightness = colour => Math.round(colour.match(/\d+/g).slice(0, 3).reduce((sum, c) => sum + +c, 0) / 3);
	const style = getComputedStyle(document.body);
	return {
		Text: document.body.innerText, Background: brightness(style.backgroundColor), Ink: brightness(style.color),
		Blocks: [...document.querySelectorAll('.lane span')].filter(bar => bar.offsetWidth > 0).length,
		Foreign: document.querySelectorAll('script, img, marquee').length,
		Fetched: performance.getEntriesByType('resource').length,
		Overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
	};
})()`

func TestStatusPageInChromium(t *testing.T) {
	browser, adapter := startChromium(t), start(t, newAdapter(t, ""))
	look := func(name, scheme string, width int64) (page rendering) {
		_, err := chromedp.Call(browser, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
		require.NoError(t, err)
		require.NoError(t, chromedp.Do(browser, chromedp.EmulateViewport(width, 600), chromedp.Navigate(adapter.URL())))
		page, err = chromedp.Run(browser, chromedp.Evaluate[rendering](describePage))
		require.NoError(t, err)
		picture, err := chromedp.Run(browser, chromedp.FullScreenshot(100))
		require.NoError(t, err)
		if *screenshots != "" {
			require.NoError(t, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), picture, 0o644))
		}
		require.Zero(t, page.Fetched+page.Foreign+page.Overflow, "%+v", page)
		return page
	}
	require.Contains(t, look("empty", "light", 1200).Text, "remote_write:\n  - url: "+adapter.URL()+"/api/v1/write")

	write(t, adapter.URL(), realdata.MustLoad(t, "jvm-app"))
	admin(t, adapter.URL(), "compact")
	light, dark := look("status", "light", 1200), look("status", "dark", 1200)
	require.Greater(t, light.Background-light.Ink, 180)
	require.Greater(t, dark.Ink-dark.Background, 180)
	require.Equal(t, int(metric(t, adapter.URL(), "dexor_blocks")), light.Blocks)
	for _, want := range []string{"12,648,405 samples", "× smaller", "Metrics with the most bytes", "B/sample", "Labels with the most text"} {
		require.Contains(t, light.Text, want)
	}

	const markup = `<img src=x onerror="alert(1)"><marquee>`
	var hostile []realdata.Series
	for i := range 2000 {
		hostile = append(hostile, realdata.Series{
			Labels: labels.FromStrings("__name__", markup, "</td><script>", time.Duration(i).String()+markup), Times: []int64{1e12}, Values: []float64{1},
		})
	}
	write(t, adapter.URL(), hostile)
	hostile[0].Times[0] = time.Now().AddDate(1, 0, 0).UnixMilli()
	require.Equal(t, 400, statusOf(client.Write(t.Context(), adapter.URL(), hostile[:1])))
	phone := look("phone", "light", 390)
	for _, want := range []string{markup, "</td><script>", "too_far_in_future"} {
		require.Contains(t, phone.Text, want)
	}
}
