package wire

import (
	"bufio"
	"bytes"
	"reflect"
	"strings"
	"testing"
)

func TestBadFramesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"rel1 call\n":                  "a frame is",
		"rel1 call -1 0 x\n":           "a frame is",
		"rel1 call 1 one x\n.":         "a frame is",
		"rel2 call 0\n":                "a frame is",
		"rel1 call 0":                  "a frame is",
		"rel1 call 1048577 0 x\n":      "at most 1 MiB",
		"rel1 call 5 0 x\nabc":         "cut short",
		"fail stranger who are you?\n": "who are you?",
		"rel1 call 0 0 " + strings.Repeat("x", 5000) + "\n": "a frame is",
	} {
		if _, err := ReadFrame(bufio.NewReader(strings.NewReader(text))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

// No name or payload can pass for a second frame.
func FuzzFrameRoundTrip(f *testing.F) {
	f.Add("", int64(0), []byte{})
	f.Add("two words ", int64(-1), []byte("rel1 put 0\n"))
	f.Add("x\nrel1 put 0", int64(1), []byte{0})
	f.Fuzz(func(t *testing.T, name string, number int64, payload []byte) {
		sent := Frame{Call, number, name, append([]byte{}, payload...)}
		data, err := sent.Encode()
		if err != nil {
			return
		}
		reader := bufio.NewReader(bytes.NewReader(data))
		if got, err := ReadFrame(reader); err != nil || !reflect.DeepEqual(got, sent) || reader.Buffered() > 0 {
			t.Errorf("sent %+v, got %+v and %v", sent, got, err)
		}
	})
}
