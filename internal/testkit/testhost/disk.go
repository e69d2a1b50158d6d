package testhost

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const diskMount = "root"

// disk is where the host's root file system is mounted on the real machine.
func (h *Host) disk() string { return filepath.Join(h.lab.place.dir, h.Name, diskMount) }

func (h *Host) createDisk() error {
	dir := filepath.Dir(h.disk())
	for _, name := range []string{diskMount, "upper", "work"} {
		if err := os.MkdirAll(filepath.Join(dir, name), 0o755); err != nil {
			return err
		}
	}
	// The host's / gets this mode, which must not depend on the umask.
	if err := os.Chmod(filepath.Join(dir, "upper"), 0o755); err != nil {
		return err
	}
	options := fmt.Sprintf("lowerdir=%s,upperdir=%s/upper,workdir=%[2]s/work", h.lab.rootFS, dir)
	if err := unix.Mount("overlay", h.disk(), "overlay", 0, options); err != nil {
		return fmt.Errorf("cannot mount an overlay in %s: %w; set XDG_CACHE_HOME to a directory on ext4, XFS or tmpfs", dir, err)
	}
	return os.WriteFile(filepath.Join(h.disk(), "etc/hostname"), []byte(h.Name+"\n"), 0o644)
}

// Disk opens the host's root file system, without /run and /tmp. It works while
// the host is off, which is the time to damage its files.
func (h *Host) Disk() *os.Root {
	h.lab.t.Helper()
	root, err := os.OpenRoot(h.disk())
	h.lab.must(err)
	h.lab.t.Cleanup(func() { root.Close() })
	return root
}

// WriteFile replaces a file on the host atomically, with mode 0644, creating
// its directory if need be.
func (h *Host) WriteFile(path, content string) {
	h.lab.t.Helper()
	h.lab.must(h.put(path, strings.NewReader(content), 0o644))
}

// WriteScript is WriteFile with mode 0755.
func (h *Host) WriteScript(path, content string) {
	h.lab.t.Helper()
	h.lab.must(h.put(path, strings.NewReader(content), 0o755))
}

func (h *Host) put(path string, content io.Reader, mode fs.FileMode) error {
	const script = `umask 022; dir=$(dirname "$0"); mkdir -p "$dir"
new=$(mktemp "$dir/.XXXXXXXX"); cat > "$new"; chmod "$1" "$new"; mv -T "$new" "$0"`
	return h.Exec(Command{Args: []string{"sh", "-ec", script, path, fmt.Sprintf("%o", mode)}, Stdin: content}).Err
}

// ReadFile returns the content of a file on the host.
func (h *Host) ReadFile(path string) string {
	h.lab.t.Helper()
	result := h.Run("cat", "--", path)
	h.lab.must(result.Err)
	return result.Stdout
}

// CopyIn copies a file or a tree from the real machine, keeping permissions.
func (h *Host) CopyIn(local, path string) {
	h.lab.t.Helper()
	h.lab.must(filepath.WalkDir(local, func(source string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		relative, err := filepath.Rel(local, source)
		if err != nil {
			return err
		}
		file, err := os.Open(source)
		if err != nil {
			return err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return err
		}
		return h.put(filepath.Join(path, relative), file, info.Mode().Perm())
	}))
}

// A SmallDisk is a file system that a test can fill.
type SmallDisk struct {
	host *Host
	dir  string
}

// MountSmallDisk puts an empty file system of the given size on dir until the
// host's next boot. Mount it before starting whatever writes there.
func (h *Host) MountSmallDisk(dir string, mebibytes int) SmallDisk {
	h.lab.t.Helper()
	h.MustRun("mount", "--mkdir", "-t", "tmpfs", "-o", "mode=0755,size="+strconv.Itoa(mebibytes)+"m", "small-disk", dir)
	return SmallDisk{host: h, dir: dir}
}

// AddSmallDisk is MountSmallDisk for a file system that outlasts power cuts and
// reboots. The host must be off.
func (h *Host) AddSmallDisk(dir string, mebibytes int) SmallDisk {
	h.lab.t.Helper()
	if !h.PoweredOff() {
		h.lab.t.Fatalf("cannot add a disk to %s while it is on", h.Name)
	}
	h.lab.must(h.Disk().MkdirAll(strings.TrimPrefix(dir, "/"), 0o755))
	h.lab.must(unix.Mount("small-disk", filepath.Join(h.disk(), dir), "tmpfs", 0, fmt.Sprintf("mode=0755,size=%dm", mebibytes)))
	return SmallDisk{host: h, dir: dir}
}

// Fill takes all the free space.
func (d SmallDisk) Fill() {
	d.host.lab.t.Helper()
	// After a reboot dir is on the real machine's disk, which must not be filled.
	const script = `cd "$0"
[ "$(findmnt -no SOURCE -T .)" = small-disk ] || { echo "the small disk is no longer mounted" >&2; exit 1; }
cat /dev/zero 2>&1 >> .filler | grep -q 'No space left'`
	d.host.MustRun("sh", "-ec", script, d.dir)
}

// Free gives back the space that Fill took.
func (d SmallDisk) Free() {
	d.host.lab.t.Helper()
	d.host.MustRun("rm", "-f", filepath.Join(d.dir, ".filler"))
}
