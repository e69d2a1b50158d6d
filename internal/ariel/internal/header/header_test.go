package header

import (
	"fmt"
	"strings"
	"testing"
)

const sample = `/* A header
   #define IN_COMMENT 1 */
#ifndef SAMPLE_H
#define SAMPLE_H
#include <stdio.h>
#pragma once
// #define IN_LINE_COMMENT 1
static const char *opener = "/*";
#define PLAIN 42 // trailing
  #  define	SPACED	(7)	/* trailing */
#define HEX 0xFFu
#define OCTAL 010
#define LONG 5UL
#define NEGATIVE (-3)
#define LETTER 'A'
#define ALIAS LATER
#define LATER ((PLAIN))
#define CONTINUED 1 + \
	2
#define TEXTUAL CONTINUED * 10
#define BITS (1 << 2 + 1 | 1 & ~0)
#define ARITHMETIC (17 / 5 * 10 + 17 % 5 - !0)
#define SAME 1
#define SAME  1
#define UNDONE 1
#undef UNDONE
#define UNDONE 2
#if 0
#define CHOSEN 1
#if 1
#else
#endif
#elif defined(PLAIN) && PLAIN >= 42 && !defined UNKNOWN && UNKNOWN == 0
#define CHOSEN 2
#else
#define CHOSEN 3
#endif
#ifdef __cplusplus
#define ONLY_CPP 1
#endif
#define MACRO(x) (x)
#define TEXT "text"
#define REAL 1.5
#define CAST ((int)1)
#define LOOP (LOOP + 1)
#define TWICE 1
#define TWICE 2
#define HUGE 0x8000000000000000
#define WRAPS (0x7fffffffffffffff + 1)
#define INFINITE (1 / 0)
#endif`

func TestValues(t *testing.T) {
	var table Table
	table.Read("sample.h", sample)
	for name, want := range map[string]int64{
		"PLAIN": 42, "SPACED": 7, "HEX": 255, "OCTAL": 8, "LONG": 5, "NEGATIVE": -3, "LETTER": 65, "ALIAS": 42,
		"CONTINUED": 3, "TEXTUAL": 21, "BITS": 9, "ARITHMETIC": 31, "SAME": 1, "UNDONE": 2, "CHOSEN": 2,
	} {
		if got, err := table.Value(name); got != want || err != nil {
			t.Errorf("%s = %d, %v; want %d", name, got, err, want)
		}
	}
	for name, want := range map[string]string{
		"IN_COMMENT": "not defined", "IN_LINE_COMMENT": "not defined", "ONLY_CPP": "not defined", "MACRO": "not defined",
		"SAMPLE_H": "not an integer (sample.h:4)", "TEXT": "not an integer", "REAL": "not an integer", "CAST": "uses int",
		"LOOP": "in terms of itself", "TWICE": "different definition at sample.h:47",
		"HUGE": "64 bits", "WRAPS": "64 bits", "INFINITE": "divides by zero",
	} {
		if got, err := table.Value(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s = %d, %v; want %q", name, got, err, want)
		}
	}
}

func TestExpansionIsBounded(t *testing.T) {
	for _, leaf := range []string{"1", ""} {
		text := "#define C0 " + leaf + "\n"
		for i := 1; i <= 60; i++ {
			text += fmt.Sprintf("#define C%d C%d C%[2]d\n", i, i-1)
		}
		var table Table
		table.Read("bomb.h", text)
		if _, err := table.Value("C60"); err == nil || !strings.Contains(err.Error(), "too long") {
			t.Errorf("got %v", err)
		}
	}
}

// FuzzRead checks that no header crashes the reader, or keeps a later one from being read.
func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add("#if (\n#elif 1 <<\n#else\n#define A '\\")
	f.Fuzz(func(t *testing.T, text string) {
		var table Table
		table.Read("fuzz.h", text)
		table.Read("later.h", "#undef LATER\n#define LATER 5")
		if got, err := table.Value("LATER"); got != 5 || err != nil {
			t.Errorf("LATER = %d, %v", got, err)
		}
		for _, name := range table.Names() {
			if value, err := table.Value(name); err != nil && value != 0 {
				t.Errorf("%s = %d with %v", name, value, err)
			}
		}
	})
}
