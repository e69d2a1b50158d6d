// Package explain tests relctl why, inject and doctor on hosts that run systemd.
package explain
