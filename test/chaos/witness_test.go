package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"rel/client"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// On the hosts the test binary is the witness: it runs as the tasks, and writes
// what it does to the host's disk. The observer reads that from outside, even
// while the host is cut off or has no power.
const (
	witnessPath = "/usr/local/bin/witness"
	witnessDir  = "/var/lib/witness"
	// hushPath, once it exists, keeps the talkers from adding events.
	hushPath    = witnessDir + "/hush"
	servicePort = "7000"

	samplePeriod = 2 * time.Millisecond
	// longestUnseen is too short for an address to go to another host and come back.
	longestUnseen = 20 * time.Millisecond
	talkPeriod    = 200 * time.Millisecond
)

var witnessRoles = map[string]func() error{"serve": serve, "watch-address": watchAddress, "talk": talk, "call": noteCall}

// now reads the monotonic clock, which all hosts share with the observer.
func now() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // It fails only for an unknown clock.
	return time.Duration(t.Nano())
}

// spanLog rewrites its last line as a span grows. Lines have one length, which
// divides a page, so that a kill cannot tear one.
type spanLog struct {
	file  *os.File
	lines int64
}

func newSpanLog(kind string) (*spanLog, error) {
	file, err := os.Create(filepath.Join(witnessDir, fmt.Sprintf("%s-%d", kind, now())))
	return &spanLog{file: file}, err
}

func (l *spanLog) write(s span) error {
	line := fmt.Appendf(nil, "%20d %20d %21d\n", s.From, s.To, s.Token)
	_, err := l.file.WriteAt(line, l.lines*int64(len(line)))
	return err
}

// serve is the exclusive task.
func serve() error {
	life := span{From: now()}
	var err error
	if life.Token, err = strconv.ParseUint(os.Getenv("REL_FENCING_TOKEN"), 10, 64); err != nil {
		return err
	}
	log, err := newSpanLog("task")
	if err != nil {
		return err
	}
	go answer()
	for ; err == nil; time.Sleep(samplePeriod) {
		life.To = now()
		err = log.write(life)
	}
	return err
}

// answer gives every client the host's name. If it fails, the observer sees no service.
func answer() {
	name, _ := os.Hostname()
	listener, err := net.Listen("tcp", ":"+servicePort)
	for err == nil {
		var conn net.Conn
		if conn, err = listener.Accept(); err == nil {
			fmt.Fprint(conn, name)
			conn.Close()
		}
	}
	fmt.Fprintln(os.Stderr, err)
}

// watchAddress notes when the host has the floating address. A span runs from
// after one sighting to before a later one, so a late witness only shortens it.
func watchAddress() error {
	log, err := newSpanLog("address")
	var held span
	for ; err == nil; time.Sleep(2 * samplePeriod) {
		before := now()
		conn, absent := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(testhost.SpareIP)})
		if absent != nil {
			continue
		}
		conn.Close()
		if after := now(); after-held.To <= longestUnseen {
			held.To = max(before, held.To)
		} else {
			if held.To != 0 {
				log.lines++
			}
			held = span{From: after, To: after}
		}
		err = log.write(held)
	}
	return err
}

// ack is an event that the agent has said is stored, in the words of the history.
type ack struct {
	Kind supervisor.EntryKind
	Text string
}

// talk declares phases and gives commands, each with a number of its own. Every
// positive phase makes a rule call a function.
func talk() error {
	log, err := newSpanLog("talker")
	if err == nil {
		err = log.write(span{From: now()})
	}
	if err != nil {
		return err
	}
	application, operator := client.New(""), control.NewClient(os.Getenv("REL_SOCKET"))
	for turn := 0; ; turn++ {
		time.Sleep(talkPeriod)
		if _, err := os.Stat(hushPath); err == nil {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		var said ack
		var refused error
		if number := now(); turn%2 == 0 {
			length := time.Hour + number%(30*24*time.Hour)
			said = ack{supervisor.EntryOperator, "maintenance for " + length.String()}
			_, refused = operator.Do(ctx, control.Command{Verb: supervisor.CommandMaintenanceOn, Target: "idle", For: length})
		} else {
			if turn%4 == 1 {
				number = -number
			}
			said = ack{supervisor.EntryPhase, fmt.Sprintf("phase %d", number)}
			refused = application.SetPhase(ctx, int64(number))
		}
		cancel()
		if refused == nil {
			if err := appendLine("acks", said); err != nil {
				return err
			}
		}
	}
}

// call is one run of the policy's function.
type call struct {
	Cause uint64
	Rule  string
}

func noteCall() error {
	cause, err := strconv.ParseUint(os.Getenv("REL_CAUSE_EVENT"), 10, 64)
	if err != nil {
		return err
	}
	return appendLine("calls", call{cause, os.Getenv("REL_RULE")})
}

func appendLine[T ack | call](name string, value T) error {
	file, err := os.OpenFile(filepath.Join(witnessDir, name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	line, err := json.Marshal(value)
	if err == nil {
		_, err = fmt.Fprintf(file, "%-127s\n", line) // As in a spanLog.
	}
	return err
}
