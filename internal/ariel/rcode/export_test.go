package rcode

// Seal lets tests put any text in a file that has the right checksum.
var Seal = seal
