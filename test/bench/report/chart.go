package main

import (
	"fmt"
	"html"
	"math"
	"strings"

	"rel/test/bench/internal/figures"
)

// The chart's geometry, in pixels.
const (
	chartWidth  = 860
	plotLeft    = 290
	plotRight   = 760
	plotTop     = 58
	headingStep = 34
	seriesStep  = 20
)

// The axis runs from 10^leastPower to 10^greatestPower milliseconds.
const (
	leastPower    = -1
	greatestPower = 5
)

const relColour, peerColour = "#0b62c4", "#6b7280"

func abscissa(milliseconds float64) float64 {
	power := min(max(math.Log10(milliseconds), leastPower), greatestPower)
	return plotLeft + (plotRight-plotLeft)*(power-leastPower)/(greatestPower-leastPower)
}

func duration(milliseconds float64) string {
	if milliseconds >= 1000 {
		return number(milliseconds/1000) + " s"
	}
	return number(milliseconds) + " ms"
}

// chart draws each series as a dot at its median, with a line to its worst.
func chart(comparisons []figures.Comparison) string {
	var plot strings.Builder
	y := plotTop
	for _, c := range comparisons {
		y += headingStep
		fmt.Fprintf(&plot, `<text x="16" y="%d" font-weight="bold" stroke="#fff" stroke-width="6" paint-order="stroke">%s</text>`+"\n", y-4, html.EscapeString(c.Work))
		for _, s := range c.Series {
			y += seriesStep
			plot.WriteString(drawSeries(s, y))
		}
	}
	height := y + seriesStep

	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#111827">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="26">Less is better. A dot and its figure are the median; the line runs to the worst round. The scale is logarithmic.</text>
`, chartWidth, height)
	for power := leastPower; power <= greatestPower; power++ {
		tick := math.Pow10(power)
		fmt.Fprintf(&svg, `<path d="M%.1f %dV%d" stroke="#e5e7eb"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle" fill="%s">%s</text>`+"\n",
			abscissa(tick), plotTop+6, height-10, plotTop, peerColour, duration(tick))
	}
	return svg.String() + plot.String() + "</svg>\n"
}

func drawSeries(s figures.Series, y int) string {
	colour := peerColour
	if strings.HasPrefix(s.Name, "ReL") {
		colour = relColour
	}
	median, worst := abscissa(s.Median()), abscissa(s.Worst())
	return fmt.Sprintf(`<g fill="%s" transform="translate(0 %d)"><text x="28">%s</text>`, colour, y, html.EscapeString(s.Name)) +
		fmt.Sprintf(`<path d="M%.1f -4H%.1f" stroke="%s" stroke-width="2"/><circle cx="%.1[1]f" cy="-4" r="5"/>`, median, worst, colour) +
		fmt.Sprintf(`<text x="%.1f">%s</text></g>`+"\n", worst+10, duration(s.Median()))
}
