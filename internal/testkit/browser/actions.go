package browser

import (
	"encoding/json"
	"errors"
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

// aim is a script that gives the middle of an element, and swallows the next click unless it lands there.
const aim = `(() => {
	const target = %s;
	if (!target.checkVisibility()) throw new Error("it is not visible");
	window.aiming?.abort();
	window.aiming = new AbortController();
	window.landed = false;
	addEventListener("click", (event) => {
		window.landed = target.contains(event.target);
		if (window.landed) return;
		event.stopPropagation();
		event.preventDefault();
	}, { capture: true, once: true, signal: window.aiming.signal });
	target.scrollIntoView({ block: "nearest" });
	const { x, y, width, height } = target.getClientRects()[0];
	return JSON.stringify({ x: x + width / 2, y: y + height / 2 });
})()`

// Click clicks, with the mouse, on the first element that a selector finds.
// It tries again if a redraw has moved or replaced the element meanwhile.
func (tab *Tab) Click(selector string) {
	tab.t.Helper()
	testhost.Eventually(tab.t, "a click on "+selector, func() error {
		middle, err := tab.evaluate(fmt.Sprintf(aim, Element(selector)))
		if err != nil {
			return err
		}
		var at struct{ X, Y float64 }
		tab.must(json.Unmarshal([]byte(middle), &at))
		for _, event := range []string{"mousePressed", "mouseReleased"} {
			tab.do("Input.dispatchMouseEvent", params{"type": event, "x": at.X, "y": at.Y, "button": "left", "clickCount": 1})
		}
		if tab.Value("window.landed") != "true" {
			return errors.New("it lands elsewhere")
		}
		return nil
	})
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
