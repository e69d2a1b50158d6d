package masking

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"rel/internal/agent/internal/command"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/voting"
)

// refused is the exit status by which a function says no. Any other but 0 means that it could not tell.
const refused = 1

// accepts puts an answer to the block's acceptance test, if it has one.
func (c *call) accepts(h *hearing) bool {
	if c.acceptance == nil {
		return true
	}
	switch exit, err := c.runFunction(c.acceptance, h.output); {
	case err == nil:
		return true
	case exit == refused:
		h.wrong = "its answer failed the acceptance test"
	default:
		h.doubt = "its answer could not be tested: " + err.Error()
	}
	return false
}

// compare runs the block's metric on two answers.
func (c *call) compare(a, b []byte) voting.Likeness {
	switch exit, err := c.runFunction(c.metric, nil, a, b); {
	case err == nil:
		return voting.Alike
	case exit == refused:
		return voting.Unlike
	default:
		c.metricFailure = err
		return voting.Unknown
	}
}

// runFunction gives a function a path for each of files as its last arguments, and that of the request in REL_REQUEST.
func (c *call) runFunction(f *rcode.Function, stdin []byte, files ...[]byte) (exit int, err error) {
	var paths []string
	for _, content := range append(files, c.input) {
		file, err := memoryFile(content)
		if err != nil {
			return -1, fmt.Errorf("cannot make a file for function %s: %w", f.Name, err)
		}
		defer file.Close()
		paths = append(paths, fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), file.Fd()))
	}
	result, err := command.Run(c.life, command.Spec{
		Argv: slices.Concat(f.Command, paths[:len(files)]), Stdin: stdin, Timeout: f.Timeout,
		Env: slices.Concat(c.Env, []string{"REL_BLOCK=" + c.block.Name, "REL_REQUEST=" + paths[len(files)]}),
	})
	return result.ExitCode, err
}

// memoryFile needs no room on a disk, and leaves nothing behind.
func memoryFile(content []byte) (*os.File, error) {
	fd, err := unix.MemfdCreate("rel", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "rel")
	if _, err := file.Write(content); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
