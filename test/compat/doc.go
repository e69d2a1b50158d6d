// Package compat holds today's ReL to what earlier releases promised: it opens
// the state directories and backups that they wrote, and builds an application
// against the client as the manual says.
//
// Each directory of testdata is one release's. Its archives hold a directory
// for each host, and what the agents said of their state just before they were
// killed. The keys in them were made for these tests, and protect nothing.
package compat
