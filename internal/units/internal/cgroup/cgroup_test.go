package cgroup

import (
	"context"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestFindMount(t *testing.T) {
	const v1 = "35 31 0:32 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
	for _, c := range []struct {
		mountinfo, own string
		want           Group
	}{
		{"31 22 0:28 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw\n", "/", "/sys/fs/cgroup"},
		{v1 + "41 31 0:38 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n", "/a/b", "/sys/fs/cgroup/unified/a/b"},
		{`41 31 0:38 /docker/x /my\040cgroup rw - cgroup2 none rw`, "/docker/x/y", "/my cgroup/y"},
		{"41 31 0:38 /docker/x /cg rw - cgroup2 none rw", "/docker/xy", ""},
		{"41 31 0:38 /.. /cg rw - cgroup2 none rw", "/", ""},
		{"41 31 0:38 / /cg rw - cgroup2 none rw", "/../outside", ""},
		{v1, "/", ""},
	} {
		var got Group
		if mount, err := findMount(c.mountinfo, c.own); err == nil {
			got, _ = mount.group(c.own)
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

// fake is a directory with the files of cgroups, for controllers that the
// machine may not have.
func fake(t *testing.T, files map[string]string) Group {
	t.Helper()
	g := Group(t.TempDir())
	for _, dir := range []string{"tree", "agent"} {
		if err := os.Mkdir(g.file(dir), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	for name, text := range files {
		if err := os.WriteFile(g.file(name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return g
}

func wantFiles(t *testing.T, g Group, files map[string]string) {
	t.Helper()
	for name, want := range files {
		if got := g.read(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

// A FIFO stands for the events of a cgroup whose last change the kernel has dropped.
func TestWaitEndsWhenTheCgroupGoesInSilence(t *testing.T) {
	g := fake(t, nil)
	events := g.file("cgroup.events")
	if err := unix.Mkfifo(events, 0o600); err != nil {
		t.Fatal(err)
	}
	writer, err := os.OpenFile(events, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	time.AfterFunc(lookAgain/5, func() { os.Remove(events) })
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if err := g.WaitEmpty(ctx); err != nil {
		t.Error(err)
	}
}

func TestLimit(t *testing.T) {
	g := fake(t, map[string]string{"memory.max": "max", "memory.oom.group": "0", "cpu.max": "max 100000"})
	if err := g.Limit(0, 0); err != nil {
		t.Fatal(err)
	}
	wantFiles(t, g, map[string]string{"memory.max": "max", "cpu.max": "max 100000"})
	if err := g.Limit(64<<20, 150); err != nil {
		t.Fatal(err)
	}
	wantFiles(t, g, map[string]string{"memory.max": "67108864", "memory.oom.group": "1", "cpu.max": "150000 100000"})
	if err := fake(t, nil).Limit(64<<20, 150); err != nil {
		t.Errorf("missing controllers keep a task from starting: %v", err)
	}
}

func TestServiceCgroupIsLeftAlone(t *testing.T) {
	plain := fake(t, map[string]string{"cgroup.controllers": "memory", "cgroup.type": "domain", "cgroup.subtree_control": ""})
	service := Group(t.TempDir()).Child("reld.service")
	if err := os.Rename(string(plain), string(service)); err != nil {
		t.Fatal(err)
	}
	if err := (&Tree{Group: service.Child("tree")}).Enable(Memory); err == nil || !strings.Contains(err.Error(), "use the systemd driver") {
		t.Errorf("got error %v", err)
	}
	wantFiles(t, service, map[string]string{"cgroup.subtree_control": ""})
}

func TestEnable(t *testing.T) {
	self := strconv.Itoa(os.Getpid())
	for name, c := range map[string]struct{ controllers, kind, processes, wantErr, wantMoved string }{
		"at the root":   {"cpu memory", "", "1\n" + self, "", ""},
		"alone":         {"cpu memory", "domain", self, "", self},
		"with a shell":  {"cpu memory", "domain", self + "\n1", "shares cgroup", ""},
		"not delegated": {"hugetlb", "domain", self, "has no memory controller", ""},
	} {
		t.Run(name, func(t *testing.T) {
			parent := fake(t, map[string]string{
				"cgroup.controllers": c.controllers, "cgroup.type": c.kind, "cgroup.procs": c.processes,
				"cgroup.subtree_control": "", "tree/cgroup.subtree_control": "", "agent/cgroup.procs": "",
			})
			err := (&Tree{Group: parent.Child("tree")}).Enable(Memory)
			if (err != nil) != (c.wantErr != "") || err != nil && !strings.Contains(err.Error(), c.wantErr) {
				t.Fatalf("got error %v, want %q", err, c.wantErr)
			}
			enabled := "+memory"
			if err != nil {
				enabled = ""
			}
			wantFiles(t, parent, map[string]string{"cgroup.subtree_control": enabled, "tree/cgroup.subtree_control": enabled, "agent/cgroup.procs": c.wantMoved})
		})
	}
}
