// Package monitor tests the monitor page on test hosts.
package monitor
