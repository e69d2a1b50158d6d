// Package vm shows what containers cannot: memory and CPU limits, the OOM
// killer and a watchdog device, on Debian's kernel under emulation. Its tests
// have the build tag vm; run them with make test-vm.
package vm
