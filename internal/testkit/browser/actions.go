package browser

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"rel/internal/testkit/testhost"
)

// Open goes to an address.
func (tab *Tab) Open(url string) { tab.do("Page.navigate", params{"url": url}) }

// Resize sets the size of the window. A narrow one is a phone's.
func (tab *Tab) Resize(width, height int) {
	tab.do("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600})
}

// Prefer sets the colour scheme, "light" or "dark".
func (tab *Tab) Prefer(scheme string) {
	tab.do("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}})
}

// Screenshot gives the window as a PNG.
func (tab *Tab) Screenshot() []byte {
	return call[struct{ Data []byte }](tab, "Page.captureScreenshot", nil).Data
}

func (tab *Tab) evaluate(expression string) (string, error) {
	data, err := tab.try("Runtime.evaluate", params{"expression": "String(" + expression + ")"})
	var answer struct {
		Result struct{ Value, Description string }
	}
	if err == nil {
		err = json.Unmarshal(data, &answer)
	}
	if err == nil && answer.Result.Description != "" {
		err = fmt.Errorf("%s: %s", expression, answer.Result.Description)
	}
	return answer.Result.Value, err
}

// Value gives a JavaScript expression as a string.
func (tab *Tab) Value(expression string) string {
	tab.t.Helper()
	value, err := tab.evaluate(expression)
	tab.must(err)
	return value
}

func (tab *Tab) await(expression, wanted string, holds func(string) bool) {
	tab.t.Helper()
	testhost.Eventually(tab.t, fmt.Sprintf("%q from %s", wanted, expression), func() error {
		value, err := tab.evaluate(expression)
		if err == nil && !holds(value) {
			err = fmt.Errorf("it is %q", value)
		}
		return err
	})
}

// WaitValue returns once an expression has a value.
func (tab *Tab) WaitValue(expression, value string) {
	tab.t.Helper()
	tab.await(expression, value, func(got string) bool { return got == value })
}

// WaitText returns once the first element that a selector finds is visible, with each part in its text.
func (tab *Tab) WaitText(selector string, parts ...string) {
	tab.t.Helper()
	for _, part := range parts {
		tab.await(fmt.Sprintf("%s.checkVisibility() ? %[1]s.innerText : ''", Element(selector)), part,
			func(got string) bool { return strings.Contains(got, part) })
	}
}

// Element is the expression for the first element that a selector finds.
func Element(selector string) string {
	return "document.querySelector(" + strconv.Quote(selector) + ")"
}

// Click clicks, with the mouse, on the first element that a selector finds.
func (tab *Tab) Click(selector string) {
	tab.t.Helper()
	tab.WaitValue(Element(selector)+".checkVisibility()", "true")
	var box struct{ X, Y, Width, Height float64 }
	tab.must(json.Unmarshal([]byte(tab.Value(
		fmt.Sprintf("(%s.scrollIntoView({block: 'nearest'}), JSON.stringify(%[1]s.getClientRects()[0]))", Element(selector)))), &box))
	for _, event := range []string{"mousePressed", "mouseReleased"} {
		tab.do("Input.dispatchMouseEvent", params{"type": event, "x": box.X + box.Width/2, "y": box.Y + box.Height/2, "button": "left", "clickCount": 1})
	}
}

// Press presses keys: characters, Enter, Escape, Tab, ArrowUp or ArrowDown.
func (tab *Tab) Press(keys ...string) {
	codes := map[string]int{"Tab": 9, "Enter": 13, "Escape": 27, "ArrowUp": 38, "ArrowDown": 40}
	for _, key := range keys {
		down := params{"type": "keyDown", "key": key, "windowsVirtualKeyCode": codes[key]}
		if key == "Enter" {
			down["text"] = "\r"
		} else if codes[key] == 0 {
			down["text"] = key
		}
		tab.do("Input.dispatchKeyEvent", down)
		tab.do("Input.dispatchKeyEvent", params{"type": "keyUp", "key": key, "windowsVirtualKeyCode": codes[key]})
	}
}

// Type presses a key for each character.
func (tab *Tab) Type(text string) { tab.Press(strings.Split(text, "")...) }
