// Package onehost tests the installed package on a lone host, end to end.
package onehost
