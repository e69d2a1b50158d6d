package bench

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/testkit/testhost"
)

const (
	subjectPath  = "/usr/local/bin/subject"
	observerPort = 7400
)

// buildSubject compiles testdata/subject.c, which explains its options.
func buildSubject(b *testing.B) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), "subject")
	if output, err := exec.Command("gcc", "-O2", "-Wall", "-Werror", "-static", "-o", path, "testdata/subject.c").CombinedOutput(); err != nil {
		b.Fatalf("cannot compile the subject: %v\n%s", err, output)
	}
	return path
}

// now reads the clock that subjects report by.
func now() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // cannot fail for this clock
	return time.Duration(t.Nano())
}

type reportKind string

const (
	serving   reportKind = "serving"
	faulted   reportKind = "fault"     // it is about to be killed, or to hang
	signalled reportKind = "signalled" // a supervisor has told it, hanging, to end
	stored    reportKind = "stored"    // it has stored the events that it was asked to
)

type fault string

const (
	kill fault = "kill"
	hang fault = "hang"
)

// A report is one datagram from a subject.
type report struct {
	kind reportKind
	name string
	pid  int
	from netip.AddrPort
	at   time.Duration // by the subject's own reading of the clock

	arrived time.Duration
}

// A witness collects the reports of all subjects in a lab, from outside the hosts.
type witness struct {
	b  *testing.B
	ip string
	// program is where the subject is: on the real machine, unless it was copied to hosts.
	program string
	conn    *net.UDPConn

	mu      sync.Mutex
	reports []report
}

// newWitness listens on the lab's observer, and copies the subject to hosts.
func newWitness(b *testing.B, lab *testhost.Lab, hosts ...*testhost.Host) *witness {
	b.Helper()
	subject := buildSubject(b)
	w := &witness{b: b, ip: lab.Observer.IP, program: subject}
	for _, host := range hosts {
		host.CopyIn(subject, subjectPath)
		w.program = subjectPath
	}
	must(b, lab.Observer.Do(func() (err error) {
		w.conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: observerPort})
		return err
	}))
	b.Cleanup(func() { w.conn.Close() })
	raw, err := w.conn.SyscallConn()
	must(b, err)
	// Thousands of subjects may report at once.
	must(b, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20) }))
	must(b, err)
	go w.listen()
	return w
}

func (w *witness) listen() {
	for buffer := make([]byte, 256); ; {
		n, from, err := w.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		r := report{from: from, arrived: now()}
		if _, err := fmt.Sscanf(string(buffer[:n]), "%s %s %d %d", &r.kind, &r.name, &r.pid, &r.at); err == nil {
			w.mu.Lock()
			w.reports = append(w.reports, r)
			w.mu.Unlock()
		}
	}
}

// command is the command line of a subject that reports to this witness.
func (w *witness) command(name string, options ...string) string {
	return strings.Join(append(append([]string{w.program}, options...), w.ip, name), " ")
}

// since lists the reports made after a moment that satisfy a condition.
func (w *witness) since(moment time.Duration, wanted func(report) bool) (found []report) {
	w.mu.Lock()
	reports := w.reports
	w.mu.Unlock()
	first := sort.Search(len(reports), func(i int) bool { return reports[i].arrived >= moment })
	for _, r := range reports[first:] {
		if r.at >= moment && wanted(r) {
			found = append(found, r)
		}
	}
	return found
}

// await returns the first report that since would list, once there is one.
func (w *witness) await(what string, moment time.Duration, wanted func(report) bool) report {
	w.b.Helper()
	// Reports carry their own time, so looking rarely costs no precision, and
	// leaves the processors to what is being measured.
	for start := time.Now(); time.Since(start) < testhost.Patience; {
		time.Sleep(50 * time.Millisecond)
		if found := w.since(moment, wanted); len(found) > 0 {
			return found[0]
		}
	}
	w.b.Fatalf("waited %v for %s", testhost.Patience, what)
	return report{}
}

// order tells the sender of a report to suffer a fault at a moment.
func (w *witness) order(victim report, f fault, moment time.Duration) {
	w.b.Helper()
	w.tell(victim, fmt.Sprintf("%s %d", f, moment))
}

func (w *witness) tell(subject report, text string) {
	w.b.Helper()
	_, err := w.conn.WriteToUDPAddrPort([]byte(text), subject.from)
	must(w.b, err)
}

// next awaits a kind of report from the subject of that name.
func (w *witness) next(kind reportKind, name string, moment time.Duration) report {
	w.b.Helper()
	return w.await(fmt.Sprintf("a report %q from %s", kind, name), moment, func(r report) bool { return r.kind == kind && r.name == name })
}

// nextOfAll is next for so many subjects whose names have a prefix. It waits for
// as long as they keep coming.
func (w *witness) nextOfAll(kind reportKind, prefix string, count int, moment time.Duration) []report {
	w.b.Helper()
	firsts := map[string]report{}
	for len(firsts) < count {
		isNew := func(r report) bool {
			_, seen := firsts[r.name]
			return r.kind == kind && strings.HasPrefix(r.name, prefix) && !seen
		}
		w.await(fmt.Sprintf("a report %q from %d more of %s", kind, count-len(firsts), prefix), moment, isNew)
		for _, r := range slices.Backward(w.since(moment, isNew)) {
			firsts[r.name] = r
		}
	}
	return slices.SortedFunc(maps.Values(firsts), func(a, b report) int { return cmp.Compare(a.at, b.at) })
}

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}
