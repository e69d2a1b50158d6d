package screen

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestHarmless(t *testing.T) {
	for text, want := range map[string]string{
		"plain é 漢字":        "plain é 漢字",
		"\x1b[31mred\a":     `\x1b[31mred\x07`,
		"two\r\nlines\ttab": `two\x0d\nlines tab`,
		"\u009b1m\x9b\x7f":  `\u009b1m\x9b\x7f`,
		"a\u202eb\u2028":    `a\u202eb\u2028`,
	} {
		if got := Harmless(text); got != want {
			t.Errorf("Harmless(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestHarmlessJSONMeansTheSame(t *testing.T) {
	const text = "é\u009b\x7f\u202e\x1b\n\\"
	document, _ := json.Marshal(text)
	document = HarmlessJSON(document)
	var back string
	if err := json.Unmarshal(document, &back); err != nil || back != text || strings.ContainsFunc(string(document), acts) {
		t.Errorf("%q reads as %q, %v", document, back, err)
	}
}

func TestFilterIsTheSameHoweverTheStreamIsSplit(t *testing.T) {
	const text, want = "é漢😀\r\n\tx\ry\x1b[2J\u009b\xff\n\xe6", "é漢😀\n\tx\\x0dy\\x1b[2J\\u009b\\xff\n\\xe6"
	for size := 1; size <= len(text); size++ {
		var out strings.Builder
		filter := Filter{Out: &out}
		for i := 0; i < len(text); i += size {
			if _, err := filter.Write([]byte(text[i:min(i+size, len(text))])); err != nil {
				t.Fatal(err)
			}
		}
		if err := filter.Flush(); err != nil || out.String() != want {
			t.Errorf("in writes of %d bytes: %q, %v", size, out.String(), err)
		}
	}
}

func TestWrapFitsAndLosesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	parts := []string{"a", "word", " ", "  ", "漢字", "e\u0301", "averyveryverylongword"}
	for range 2000 {
		text, width := "", 2+random.IntN(30)
		for range random.IntN(20) {
			text += parts[random.IntN(len(parts))]
		}
		lines := wrap(text, width)
		for _, line := range lines {
			if Width(line) > width {
				t.Fatalf("wrap(%q, %d) has the line %q", text, width, line)
			}
		}
		if strings.ReplaceAll(strings.Join(lines, ""), " ", "") != strings.ReplaceAll(text, " ", "") {
			t.Fatalf("wrap(%q, %d) = %q", text, width, lines)
		}
	}
}
