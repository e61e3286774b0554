package main

import (
	"bytes"
	"fmt"
	"html"
	"math"

	"github.com/prometheus/prometheus/promql"
)

// lineChart is rows of panels, each with an exact line and an aged one over it.
type lineChart [][]panel

type panel struct {
	title       string
	exact, aged []promql.FPoint
}

const (
	panelWidth, panelHeight = 460, 190
	exactColour, agedColour = "#b4bdc9", "#2563c9"
)

func (c lineChart) svg() []byte {
	var body bytes.Buffer
	fmt.Fprintf(&body, "<text x=\"44\" y=\"18\" font-weight=\"bold\"><tspan fill=\"#7d8896\">exact</tspan> and <tspan fill=\"%s\">aged</tspan></text>\n", agedColour)
	for y, row := range c {
		for x, p := range row {
			fmt.Fprintf(&body, "<g transform=\"translate(%d %d)\">\n", x*panelWidth, 20+y*panelHeight)
			p.draw(&body)
			body.WriteString("</g>\n")
		}
	}
	return svgOf(len(c[0])*panelWidth, 24+len(c)*panelHeight, &body)
}

func (p panel) draw(out *bytes.Buffer) {
	const left, right, top, bottom = 44.0, panelWidth - 12.0, 32.0, panelHeight - 22.0
	first, last, highest := p.exact[0].T, p.exact[len(p.exact)-1].T, 0.0
	for _, point := range p.exact {
		highest = math.Max(highest, point.F)
	}
	label := func(x, y float64, anchor, text string) {
		fmt.Fprintf(out, "<text x=\"%.0f\" y=\"%.0f\" font-size=\"11\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, html.EscapeString(text))
	}
	label(left, top-12, "start", p.title)
	label(left-5, top+4, "end", fmt.Sprintf("%.2g", highest))
	label(left-5, bottom+4, "end", "0")
	label(right, bottom+15, "end", fmt.Sprint((last-first)/60_000, " minutes"))
	fmt.Fprintf(out, "<path d=\"M%.0f %.0fV%.0fH%.0f\" fill=\"none\" stroke=\"#7d8896\"/>\n", left, top, bottom, right)
	line := func(points []promql.FPoint, colour string, width float64) {
		fmt.Fprintf(out, `<polyline fill="none" stroke-linejoin="round" stroke="%s" stroke-width="%.1f" points="`, colour, width)
		for _, point := range points {
			fmt.Fprintf(out, "%.1f,%.1f ", left+(right-left)*float64(point.T-first)/float64(last-first), bottom-(bottom-top)*point.F/highest)
		}
		out.WriteString("\"/>\n")
	}
	line(p.exact, exactColour, 3.5)
	line(p.aged, agedColour, 1.1)
}
