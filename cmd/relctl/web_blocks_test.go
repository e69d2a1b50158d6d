package main

import (
	"strings"
	"testing"

	"rel/internal/testkit/browser"
)

func TestBlocksAreMonitored(t *testing.T) {
	h := runningHost(t, `TASK [1, 3] = echo IS COMMAND "cat"
REPLICATED TASK triple
    VERSION 1 IS TASK echo1
    VERSION 2 IS TASK echo2
    VERSION 3 IS TASK echo3
END REPLICATED
`)
	tab := browser.Start(t)
	tab.Open(h.openWeb().address(0).URL)
	for _, step := range []struct{ stop, state, canMask, summary string }{
		{"", "whole", "1", "All is well"},
		{"echo1", "degraded", "0", "1 block degraded"},
		{"echo2", "failing", "0", "1 block failing"},
	} {
		if step.stop != "" {
			h.expect(0, "", "stop", step.stop)
		}
		tab.WaitText("#summary", step.summary)
		tab.WaitText("#nodes", "triple", step.state, "replicated · can mask "+step.canMask)
		page := h.expect(0, "", "metrics").stdout
		for _, sample := range []string{
			`rel_block_state{block="triple",state="` + step.state + `"} 1`,
			`rel_block_can_mask{block="triple"} ` + step.canMask,
			`rel_block_free_spares{block="triple"} 0`,
		} {
			if !strings.Contains(page, "\n"+sample+"\n") {
				t.Errorf("the metrics lack %s", sample)
			}
		}
	}
}
