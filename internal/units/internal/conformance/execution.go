package conformance

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"rel/internal/units"
)

func textStaysText(f *fixture) {
	texts := []string{"%n %i %% 100%", "$HOME ${HOME} $$ $", `"double" 'single' \n \`, "two\nlines", "", " ; ", "é\t☃", "`id` *"}
	spec := f.shell("a", `printf '%s\0' "$@" >seen; for i in 0 1 2 3 4 5 6 7; do printenv -0 V$i W$i; done >>seen; pwd >../done`)
	spec.Command = append(append(spec.Command, "sh"), texts...)
	spec.Directory = f.path("100%n $HOME 'x'")
	f.must(os.Mkdir(spec.Directory, 0o755))
	var options units.StartOptions
	want := slices.Clone(texts)
	for i, text := range texts {
		spec.Env = append(spec.Env, fmt.Sprintf("V%d=%s", i, text))
		options.Env = append(options.Env, fmt.Sprintf("W%d=%s", i, text))
		want = append(want, text, text)
	}
	f.attach(spec).startWith(options)
	if got := f.line("done"); got != spec.Directory {
		f.Errorf("it ran in %q", got)
	}
	seen, err := os.ReadFile(spec.Directory + "/seen")
	f.must(err)
	if got := strings.Split(strings.TrimSuffix(string(seen), "\x00"), "\x00"); !slices.Equal(got, want) {
		f.Errorf("the task saw\n%q, want\n%q", got, want)
	}
}

func oddNames(f *fixture) {
	long := strings.Repeat("é", 63)
	names := []string{"a b", "a-b", "a/b", `a\x2db`, "a_b", "A_B", ".", "..", "../../x", "%n$x", `"'`, "-", "x@y.service", "cgroup.procs", long + "a/", long + "a."}
	started := map[string]units.Instance{}
	for _, name := range names {
		spec := f.sleeper("")
		spec.Name = name
		started[name] = f.attach(spec).start()
	}
	f.close()
	f.open()
	for name, instance := range started {
		f.attach(f.specs[name]).wantCurrent(instance)
	}
	for name, instance := range started {
		if got, _ := f.driver.Owner(instance.PID); got != name {
			f.Errorf("the process of %q belongs to %q", name, got)
		}
	}
}

func cleanSlate(f *fixture) {
	spec := f.sleeper("a")
	spec.Command, spec.Directory = []string{"sleep", "600"}, ""
	agent := f.handOver(orders{Spec: spec})
	pid := agent.started.PID
	read := func(pid int, name string) string {
		data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
		f.must(err)
		return strings.TrimSpace(string(data))
	}
	f.eventually("it has only the three standard descriptors", func() bool {
		open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
		return len(open) == 3 && read(pid, "comm") == "sleep" && read(pid, "environ") != ""
	})
	if env := read(pid, "environ"); strings.Contains(env, "leaked") || strings.Contains(env, "WATCHDOG_") || !strings.Contains(env, "PATH=") {
		f.Errorf("its environment is %q", env)
	}
	if task, own := read(pid, "oom_score_adj"), read(agent.Process.Pid, "oom_score_adj"); task == "567" || own != "567" {
		f.Errorf("oom_score_adj is %s for the task and %s for the agent", task, own)
	}
	// systemd ignores SIGPIPE on a service's behalf. Signals 32 and 33 are the C
	// library's: its posix_spawn leaves them ignored, and it lets no program reset them.
	const excused = 1<<(syscall.SIGPIPE-1) | 1<<31 | 1<<32
	if ignored, err := strconv.ParseUint(procField(pid, "SigIgn"), 16, 64); err != nil || ignored&^excused != 0 {
		f.Errorf("it ignores signals %x (%v)", ignored, err)
	}
	if blocked := strings.TrimLeft(procField(pid, "SigBlk"), "0"); blocked != "" {
		f.Errorf("it blocks signals %s", blocked)
	}
	if umask := procField(pid, "Umask"); umask != "0022" {
		f.Errorf("its umask is %s", umask)
	}
	if dir, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); dir != "/" {
		f.Errorf("it runs in %q", dir)
	}
}

func user(f *fixture) {
	const name = "rel-conformance"
	if out, err := exec.Command("useradd", "--home-dir", "/srv/home", "--groups", "audio,video", name).CombinedOutput(); err != nil {
		f.Fatalf("useradd: %v: %s", err, out)
	}
	f.Cleanup(func() { f.must(exec.Command("userdel", "--force", name).Run()) })
	f.must(os.Chmod(f.dir, 0o777))
	spec := f.shell("a", `echo $(id -un) $(id -Gn | tr ' ' '\n' | sort) $HOME $USER >who; systemd-notify --ready; exec sleep 600`)
	spec.User, spec.Notify = name, true
	t := f.attach(spec)
	t.start()
	if got, want := f.line("who"), name+" audio "+name+" video /srv/home "+name; got != want {
		f.Errorf("the task is %q, want %q", got, want)
	}
	t.awaitReady()
	f.must(t.Stop(f.ctx()))

	spec = f.shell("b", "echo >ran")
	spec.User = "no-such-user"
	t = f.attach(spec)
	if id, err := t.Start(f.ctx(), units.StartOptions{}); err == nil {
		t.awaitEnd(id, units.Exited)
	}
	if _, err := os.Stat(f.path("ran")); err == nil {
		f.Error("a task whose user does not exist ran all the same")
	}
}

type syncBuffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *syncBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.data.String(), text)
}

func output(f *fixture) {
	t := f.attach(f.shell("a", `trap 'echo line-later' USR1; echo line-one; echo line-two; echo line-three >&2; while :; do sleep 0.02; done`))
	instance := t.start()
	last := func(lines int) string {
		var out strings.Builder
		f.must(t.Output(f.ctx(), &out, lines, false))
		return out.String()
	}
	f.eventually("the output shows", func() bool { return strings.Contains(last(10), "line-three") })
	t = f.reopen(t)
	if got := last(2); strings.Contains(got, "line-one") || !strings.Contains(got, "line-two") || strings.Count(got, "\n") != 2 {
		f.Errorf("the last two lines are %q", got)
	}

	ctx, cancel := context.WithCancel(f.ctx())
	defer cancel()
	var followed syncBuffer
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = t.Output(ctx, &followed, 1, true)
	}()
	f.eventually("following begins", func() bool { return followed.count("line-three") == 1 })
	f.must(syscall.Kill(instance.PID, syscall.SIGUSR1))
	f.eventually("a new line follows", func() bool { return followed.count("line-later") == 1 })
	f.must(t.Kill(f.ctx()))
	t.start()
	f.eventually("the next instance follows", func() bool { return followed.count("line-three") == 2 })
	cancel()
	<-done
	if followed.count("line-one") != 1 {
		f.Errorf("following gave %q", followed.data.String())
	}
}
