// Package bench measures ReL beside other supervisors on test hosts.
//
// Each Go benchmark here is one comparison. It runs once, for as many rounds as
// it needs, and saves its figures in results/, from which the report command
// writes the tables and the chart of docs/performance.md. `make bench` does both.
package bench
