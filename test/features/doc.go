// Package features shows each declaration, detector, atom and action of Ariel
// at work on one host, through the package and on real processes.
package features
