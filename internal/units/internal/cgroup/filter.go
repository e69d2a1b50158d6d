package cgroup

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// instruction is struct bpf_insn.
type instruction struct {
	code, registers uint8
	offset          int16
	immediate       int32
}

// loadRequest is the start of union bpf_attr for BPF_PROG_LOAD.
type loadRequest struct {
	programType, length   uint32
	instructions, license uint64
	_                     [24]byte
	name                  [unix.BPF_OBJ_NAME_LEN]byte
}

// attachRequest is the same for BPF_PROG_ATTACH and BPF_PROG_DETACH.
type attachRequest struct{ cgroup, program, direction uint32 }

// queryRequest is the same for BPF_PROG_QUERY.
type queryRequest struct {
	cgroup, direction uint32
	_                 [16]byte
	count             uint32
	// Newer kernels write further results without looking at the size.
	_ [100]byte
}

var directions = []uint32{unix.BPF_CGROUP_INET_EGRESS, unix.BPF_CGROUP_INET_INGRESS}

// Filtered reports whether anybody has attached programs to the cgroup's packets, in both directions.
func (g Group) Filtered() (bool, error) {
	dir, err := g.open()
	if err != nil {
		return false, err
	}
	defer unix.Close(dir)
	for _, direction := range directions {
		request := queryRequest{cgroup: uint32(dir), direction: direction}
		if _, err := bpf(unix.BPF_PROG_QUERY, &request); err != nil {
			return false, fmt.Errorf("cannot query packet filters: %w", err)
		}
		if request.count == 0 {
			return false, nil
		}
	}
	return true, nil
}

// DropPackets drops, or stops dropping, every IP packet to or from a socket
// that was opened in the cgroup. The filter belongs to the cgroup, and so
// outlives this process.
func (g Group) DropPackets(drop bool) error {
	dir, err := g.open()
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	command, request := unix.BPF_PROG_DETACH, attachRequest{cgroup: uint32(dir)}
	if drop {
		program, err := loadDropAll()
		if err != nil {
			return fmt.Errorf("cannot load a packet filter, which needs CAP_BPF and CAP_NET_ADMIN: %w", err)
		}
		defer unix.Close(program)
		command, request.program = unix.BPF_PROG_ATTACH, uint32(program)
	}
	// With no flags, attaching again replaces the program, and no cgroup below can override it.
	for _, request.direction = range directions {
		if _, err := bpf(command, &request); err != nil && (drop || !errors.Is(err, unix.ENOENT)) {
			return fmt.Errorf("cannot change the packet filter of %s: %w", g, err)
		}
	}
	return nil
}

// loadDropAll loads the program "return 0".
func loadDropAll() (fd int, err error) {
	program := []instruction{{code: unix.BPF_ALU64 | unix.BPF_MOV | unix.BPF_K}, {code: unix.BPF_JMP | unix.BPF_EXIT}}
	license := []byte("Apache-2.0\x00")
	var pinner runtime.Pinner
	defer pinner.Unpin()
	pinner.Pin(&program[0])
	pinner.Pin(&license[0])
	request := loadRequest{
		programType:  unix.BPF_PROG_TYPE_CGROUP_SKB,
		length:       uint32(len(program)),
		instructions: uint64(uintptr(unsafe.Pointer(&program[0]))),
		license:      uint64(uintptr(unsafe.Pointer(&license[0]))),
	}
	copy(request.name[:], "rel_isolate")
	return bpf(unix.BPF_PROG_LOAD, &request)
}

func bpf[Request loadRequest | attachRequest | queryRequest](command int, request *Request) (int, error) {
	for {
		result, _, errno := unix.Syscall(unix.SYS_BPF, uintptr(command), uintptr(unsafe.Pointer(request)), unsafe.Sizeof(*request))
		if errno == 0 {
			return int(result), nil
		}
		// The verifier gives up when a signal is pending, and Go sends itself many.
		if errno != unix.EAGAIN {
			return -1, errno
		}
	}
}
