package cgroup

import "golang.org/x/sys/unix"

// Offers reports whether a controller is on cgroup v2 here.
func (m Mount) Offers(controller Controller) bool { return Group(m.point).offers(controller) }

// TryFilter loads the program that DropPackets uses, and attaches it nowhere.
func TryFilter() error {
	program, err := loadDropAll()
	if err != nil {
		return err
	}
	return unix.Close(program)
}
