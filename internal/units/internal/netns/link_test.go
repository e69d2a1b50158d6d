package netns

import (
	"net/netip"
	"strings"
	"testing"
)

func TestHostAddress(t *testing.T) {
	for task, want := range map[string]string{
		"10.90.0.2/30":   "10.90.0.1/30",
		"10.90.0.1/30":   "10.90.0.2/30",
		"10.90.0.77/24":  "10.90.0.1/24",
		"10.90.0.0/31":   "10.90.0.1/31",
		"10.90.0.1/31":   "10.90.0.0/31",
		"fd90::2/126":    "fd90::1/126",
		"fd90::3/126":    "fd90::1/126",
		"fd90::1/64":     "fd90::2/64",
		"10.90.0.0/30":   "try 10.90.0.2/30",
		"10.90.0.3/30":   "try 10.90.0.2/30",
		"10.90.0.2/32":   "use /30",
		"10.90.0.2/0":    "use /30",
		"127.0.0.2/30":   "not a unicast address",
		"224.0.0.2/30":   "not a unicast address",
		"::ffff:a:2/126": "not a unicast address",
	} {
		host, err := HostAddress(netip.MustParsePrefix(task))
		got := host.String()
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", task, got, want)
		}
	}
}
