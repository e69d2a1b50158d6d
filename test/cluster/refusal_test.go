package cluster_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/big"
	"net"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"rel/internal/agent/control"
	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

const forgeArgument = "forge-as-beta"

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == forgeArgument {
		if err := forge(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// forge runs on the non-voter beta, with its keys, in place of its agent. It
// stores what only alpha or a voter may say, and last one thing that beta may.
func forge() error {
	ctx, cancel := context.WithTimeout(context.Background(), testhost.Patience)
	defer cancel()
	log, err := backbone.Open(ctx, backbone.Config{Dir: "/var/lib/rel/backbone", Node: "beta"})
	if err != nil {
		return err
	}
	defer log.Close()
	snapshot, err := log.LatestSnapshot()
	if err != nil {
		return err
	}
	state, err := supervisor.RestoreState(snapshot.Data)
	if err != nil {
		return err
	}
	program, problems := ariel.Compile([]ariel.Source{{Name: "forged.ariel", Text: []byte("TASK forged IS NODE alpha, " + idle)}}, ariel.Options{})
	if program == nil {
		return problems.Err()
	}
	code, err := rcode.Encode(program)
	if err != nil {
		return err
	}
	task := func(name string) rcode.Entity { return rcode.Entity{Kind: rcode.TaskKind, Name: name} }
	var events []supervisor.Event
	for i, body := range []supervisor.Body{
		supervisor.PolicyChange{Base: state.Policy.Revision, Code: code},
		supervisor.Ended{Task: "theirs", Instance: state.Tasks["theirs"].Instance.ID, How: supervisor.EndedByFault, Type: rcode.CrashError},
		supervisor.NodeLost{Node: "alpha", Term: state.Nodes["alpha"].Term, Epoch: state.Cluster.Epoch, Timeout: time.Hour},
		supervisor.Membership{Lineage: "forged", Voters: map[string]bool{"beta": true}},
		supervisor.Command{Verb: supervisor.CommandStop, Target: task("theirs"), User: "forger"},
		supervisor.Command{Verb: supervisor.CommandClear, Target: task("mine"), User: "forger"},
	} {
		events = append(events, supervisor.Event{Node: "alpha", Voter: true, Origin: "forger", Count: uint64(i + 1), Body: body})
	}
	record, err := supervisor.EncodeEvents(events)
	if err != nil {
		return err
	}
	// Append repeats a record whose answer is slow. Here that happens every time.
	for range 2 {
		if _, err := log.Append(ctx, record); err != nil {
			return err
		}
	}
	return nil
}

type observerDialer struct{ *testhost.Observer }

func (d observerDialer) Dial(network, address string) (net.Conn, error) {
	return d.DialContext(context.Background(), network, address)
}

func selfSigned(t *testing.T) tls.Certificate {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	all := rig.InstallAll(t, lab.BootAll("alpha", "beta", "gamma"), rig.Systemd)
	alpha, beta, gamma := all[0], all[1], all[2]
	explain(t, all...)
	alpha.SetPolicy(calm + "TASK theirs IS NODE alpha, " + idle + "\nTASK mine IS NODE beta, " + idle)
	theirs := alpha.WaitRunning("theirs")
	alpha.Relctl("cluster", "init", "--address", alpha.IP)
	token := alpha.Relctl("cluster", "token")
	beta.Relctl("cluster", "join", token, "--address", beta.IP)

	step(t, "a used, an expired and a damaged token", func() {
		refused(t, gamma, "used or has expired", "cluster", "join", token, "--address", gamma.IP)
		refused(t, gamma, "used or has expired", "cluster", "join", alpha.Relctl("cluster", "token", "--ttl", "1ms"), "--address", gamma.IP)
		refused(t, gamma, "not a whole join token", "cluster", "join", token[:len(token)/2], "--address", gamma.IP)
	})
	step(t, "a host with no certificate, or one of its own making", func() {
		address := net.JoinHostPort(alpha.IP, strconv.Itoa(backbone.DefaultPort))
		conn, err := observerDialer{lab.Observer}.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		conn.Close()
		for _, certificates := range [][]tls.Certificate{nil, {selfSigned(t)}} {
			config := &tls.Config{InsecureSkipVerify: true, Certificates: certificates}
			if conn, err := nats.Connect(address, nats.SetCustomDialer(observerDialer{lab.Observer}), nats.Secure(config)); err == nil {
				conn.Close()
				t.Fatalf("a stranger with %d certificates was let in", len(certificates))
			} else {
				t.Log(err)
			}
		}
	})
	step(t, "users without privilege", func() {
		alpha.Sh("useradd stranger; useradd --groups rel reader")
		as := func(user string, args ...string) testhost.Result {
			return alpha.Exec(testhost.Command{Args: append([]string{"relctl"}, args...), User: user})
		}
		if r := as("stranger", "cluster", "status"); r.Code != 1 || r.Stdout != "" {
			t.Fatalf("a stranger reads: %+v", r)
		}
		expectText(t, as("reader", "cluster", "status").Stdout, beta.IP)
		for _, args := range [][]string{
			{"cluster", "init", "--address", alpha.IP}, {"cluster", "token"}, {"cluster", "join", token, "--address", alpha.IP},
			{"cluster", "leave"}, {"cluster", "remove", "beta"}, {"cluster", "promote", "beta"}, {"cluster", "force-alone", "--yes"},
			{"backup", "/tmp/stolen"}, {"restore", "--yes", "/etc/hosts"}, {"stop", "theirs"},
		} {
			if r := as("reader", args...); r.Code != 1 {
				t.Fatalf("a reader ran %q: %+v", args, r)
			} else {
				expectText(t, r.Stderr, "only root")
			}
		}
		alpha.Sh("test ! -e /tmp/stolen")
	})
	step(t, "a non-voter commands only its own tasks, and its files change nothing", func() {
		refused(t, beta, "no voter", "stop", "theirs")
		beta.Relctl("restart", "mine")
		beta.WriteFile("/etc/rel.d/extra.ariel", "TASK extra IS "+idle)
		waitProblem(alpha, control.PolicyDiffers, "extra.ariel")
	})
	step(t, "a non-voter forges events and a policy", func() {
		program, err := os.Executable()
		if err != nil {
			t.Fatal(err)
		}
		beta.CopyIn(program, "/root/forger")
		beta.MustRun("systemctl", "stop", "reld")
		beta.MustRun("/root/forger", forgeArgument)
		if own := alpha.WaitEvent("mine", "forger asked for clear"); own.Node != "beta" {
			t.Fatalf("beta's event is taken for %s's", own.Node)
		}
		expectEvents(t, alpha, 1, "theirs", "refused")
		expectEvents(t, alpha, 0, "alpha", "no majority")
		expectUnmoved(t, alpha, theirs)
		if status := alpha.Status(); status.Policy.Revision != 1 || rig.TaskIn(status, "theirs").Errors != 0 {
			t.Fatalf("after the forgery: %+v", status)
		}
		waitVoters(alpha, "alpha")
	})
}
