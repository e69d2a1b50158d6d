package host

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
)

// actVariable has the test binary, once copied to a test host, make one call.
const actVariable = "REL_TEST_ACT"

func TestMain(m *testing.M) {
	if os.Getenv(actVariable) == "" {
		os.Exit(m.Run())
	}
	if err := act(context.Background(), os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func act(ctx context.Context, verb string, args []string) error {
	var prefix netip.Prefix
	var duration time.Duration
	for _, arg := range args {
		if parsed, err := time.ParseDuration(arg); err == nil {
			duration = parsed
		} else {
			prefix = netip.MustParsePrefix(arg)
		}
	}
	return map[string]func() error{
		"reboot":   func() error { return Reboot(ctx, duration) },
		"poweroff": func() error { return PowerOff(ctx, duration) },
		"hold":     func() error { return HoldAddress(prefix, duration) },
		"announce": func() error { return AnnounceAddress(prefix) },
		"drop":     func() error { return DropAddress(prefix) },
		"state": func() error {
			id, err := BootID()
			fmt.Println(ShuttingDown(ctx), id)
			return err
		},
	}[verb]()
}

func boot(t *testing.T, lab *testhost.Lab, name string) *testhost.Host {
	t.Helper()
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	h := lab.Boot(name)
	h.CopyIn(program, "/opt/test")
	h.WriteScript("/usr/local/bin/act", "#!/bin/sh\n"+actVariable+"=1 exec /opt/test \"$@\"\n")
	return h
}

func wantFailure(t *testing.T, h *testhost.Host, script, text string) {
	t.Helper()
	if result := h.Run("sh", "-c", script); result.Err == nil || !strings.Contains(result.Stderr, text) {
		t.Fatalf("%s gave %+v, want a failure with %q", script, result, text)
	}
}

func TestPower(t *testing.T) {
	t.Parallel()
	h := boot(t, testhost.NewLab(t), "alpha")
	first := h.Sh("act state")

	h.Sh("systemctl mask --runtime reboot.target")
	wantFailure(t, h, "act reboot 1h", "masked")
	h.WaitFor("test -z \"$(systemctl list-jobs --no-legend)\"")
	h.Sh("systemctl unmask --runtime reboot.target")

	h.Sh("systemd-run -p ExecStop='/bin/sh -c \"/usr/local/bin/act state >/var/stopping\"' sleep 600")
	h.Run("act", "reboot", "1h") // The shutdown may end it before it returns.
	h.WaitBoot(2)
	second := h.Sh("act state")
	if during := h.Sh("cat /var/stopping"); !strings.HasPrefix(during, "true ") || !strings.HasPrefix(second, "false ") || first == second {
		t.Fatalf("before, during and after the reboot: %q, %q, %q", first, during, second)
	}

	const neverStops = "systemd-run -p TimeoutStopSec=infinity -p ExecStop='/bin/sleep infinity' sleep infinity"
	h.Sh(neverStops)
	h.Run("act", "reboot", "2s")
	h.WaitBoot(3)
	h.Sh(neverStops)
	h.Run("act", "poweroff", "2s")
	h.WaitPoweredOff()
}

func TestAddressMoves(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	alpha, beta, client := boot(t, lab, "alpha"), boot(t, lab, "beta"), lab.Boot("client")
	for ip, bits := range map[string]string{testhost.SpareIP: "/24", testhost.SpareIP6: "/64"} {
		address, has := " "+ip+bits, "ip -o addr show to "+ip+" | grep "+testhost.Interface
		wantFailure(t, alpha, "act announce"+address, "does not hold it")
		alpha.Sh("act hold 0s" + address + "; " + has + " | grep -v tentative")
		client.WaitFor("ping -c1 -W1 " + ip)
		alpha.Sh("act drop" + address + "; act drop" + address + "; ! " + has)

		// The client sends nothing, so only the announcement can change its cache.
		beta.Sh("act hold 1h" + address + "; act announce" + address)
		client.WaitFor("ip neigh show " + ip + " | grep " + strings.Fields(beta.Sh("ip -brief link show " + testhost.Interface))[2])
		beta.Sh("act hold 500ms" + address)
		beta.WaitFor("! " + has)
		beta.WaitFor("ping -c1 -W1 " + alpha.IP + " && ping -c1 -W1 " + alpha.IP6)
	}
}

func TestOwnAddressesAreLeftAlone(t *testing.T) {
	t.Parallel()
	h := boot(t, testhost.NewLab(t), "alpha")
	const leased = testhost.SpareIP + "/24"
	h.Sh("ip addr add " + leased + " dev " + testhost.Interface + " valid_lft 600 preferred_lft 600")
	for _, own := range []string{h.IP + "/24", h.IP + "/32", h.IP6 + "/64", leased} {
		wantFailure(t, h, "act hold 1s "+own, "its own network configuration")
		h.Sh("act drop " + own + "; ip -o addr show to " + netip.MustParsePrefix(own).Addr().String() + " | grep -v deprecated")
	}
	wantFailure(t, h, "act hold 0s 192.0.2.1/24", "no subnet or route")
	wantFailure(t, h, "act hold 0s 224.0.0.1/24", "not a unicast address")
	h.Sh("ip route add 192.0.2.0/24 dev " + testhost.Interface + "; act hold 0s 192.0.2.1/32; ip -o addr show to 192.0.2.1 | grep " + testhost.Interface)
}

// Arming a real device would put the machine at risk, so only refusals are tested.
func TestWatchdogRefusesWhatIsNone(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, []byte("kept"), 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{file: "not a device", file + "x": "softdog", os.DevNull: "not a watchdog"} {
		if _, err := OpenWatchdog(path, time.Minute); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if _, err := OpenWatchdog(file, time.Second/2); err == nil || !strings.Contains(err.Error(), "whole seconds") {
		t.Errorf("half a second: got %v", err)
	}
	if text, _ := os.ReadFile(file); string(text) != "kept" {
		t.Errorf("the file now holds %q", text)
	}
}
