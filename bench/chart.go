package main

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"slices"
)

// barChart is groups of horizontal bars. Each group has its own scale, and the first bar of each is ours.
type barChart struct {
	title  string
	groups []barGroup
}

type barGroup struct {
	name string
	bars []bar
}

type bar struct {
	name, label string
	value       float64
}

func (c barChart) svg() []byte {
	const width, left, longest, rowHeight = 760, 150, 480.0, 17
	var body bytes.Buffer
	text := func(x float64, y int, style, s string) {
		fmt.Fprintf(&body, "<text x=\"%.0f\" y=\"%d\"%s>%s</text>\n", x, y, style, html.EscapeString(s))
	}
	y := 24
	text(12, y, ` font-size="15" font-weight="bold"`, c.title)
	for _, g := range c.groups {
		y += 26
		text(12, y, ` font-weight="bold"`, g.name)
		highest := slices.MaxFunc(g.bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) }).value
		for i, b := range g.bars {
			y += rowHeight
			colour, length := "#9aa5b4", max(longest*b.value/highest, 1)
			if i == 0 {
				colour = "#2563c9"
			}
			text(left-8, y, ` text-anchor="end"`, b.name)
			fmt.Fprintf(&body, "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"13\" fill=\"%s\"/>\n", left, y-11, length, colour)
			text(left+length+6, y, "", b.label)
		}
	}
	return svgOf(width, y+16, &body)
}

func svgOf(width, height int, body *bytes.Buffer) []byte {
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#1a2029">
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, width, height, body)
}
