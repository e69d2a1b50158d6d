package wire

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}

func FuzzRequest(f *testing.F) {
	for _, line := range []string{
		"rel1 heartbeat", "rel1 ping\r", "rel1 phase -9223372036854775808", "rel1 error 7 a\x1b[2J\xff b", "rel1 error 0",
		"rel1 receive", "rel1 ack 3", "rel2 ping", "rel1 error 1 x" + strings.Repeat("é", 200),
	} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		request, err := ParseRequest(line)
		if err != nil {
			return
		}
		if !printable(request.Text) || len(request.Text) > MaxTextBytes || request.Verb == Raise && request.Type < 1 {
			t.Fatalf("accepted %#v", request)
		}
		if again, err := ParseRequest(request.String()); err != nil || again != request {
			t.Fatalf("%#v came back as %#v, %v", request, again, err)
		}
	})
}

func FuzzMessage(f *testing.F) {
	f.Add(uint64(1), int64(0), uint8(0), "", "")
	f.Add(uint64(math.MaxUint64), int64(math.MinInt64), uint8(255), "task my\napi", "node-down")
	f.Fuzz(func(t *testing.T, id uint64, value int64, count uint8, about, errorType string) {
		_, _ = ParseMessage(about) // Must not panic.
		line := Message{id, Warn, slices.Repeat([]int64{value}, int(count)), about, errorType}.Line()
		got, err := ParseMessage(line)
		if err != nil || !printable(line) || len(line) > MaxReplyBytes {
			t.Fatalf("%q: %v", line, err)
		}
		if got.ID != id || got.About != clean(about) || len(got.Values) != min(int(count), MaxValues) {
			t.Fatalf("%q came back as %#v", line, got)
		}
	})
}

func TestMessageLines(t *testing.T) {
	for line, message := range map[string]Message{
		"message 1 send 5 -":              {ID: 1, Kind: Send, Values: []int64{5}},
		"message 2 warn - crash my api":   {ID: 2, Kind: Warn, Error: "crash", About: "my api"},
		"message 3 warn -1,2 17 database": {ID: 3, Kind: Warn, Values: []int64{-1, 2}, Error: "17", About: "database"},
	} {
		if got, err := ParseMessage(line); err != nil || !reflect.DeepEqual(got, message) || message.Line() != line {
			t.Errorf("%q: read %+v, %v; wrote %q", line, got, err, message.Line())
		}
	}
}
