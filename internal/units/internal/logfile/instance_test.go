package logfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestTailTellsInstancesApart(t *testing.T) {
	file, err := os.OpenFile(filepath.Join(t.TempDir(), "log"), os.O_CREATE|os.O_RDWR|os.O_APPEND, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	l := &Log{file: file}
	expect := func(instance string, most int64, want string) {
		t.Helper()
		if tail, err := l.Tail(instance, most); err != nil || string(tail) != want {
			t.Errorf("the tail of %s is %q, %v; want %q", instance, tail, err, want)
		}
	}
	fmt.Fprint(file, "before\n")
	for _, instance := range []string{"one", "two"} {
		l.Begin(instance)
		fmt.Fprintln(file, instance)
	}
	l.Begin("silent")
	expect("adopted", 100, "before\n")
	expect("one", 100, "one\n")
	expect("two", 2, "o\n")
	expect("silent", 100, "")
	for i := range maxMarks {
		l.Begin(fmt.Sprint(i))
	}
	expect("one", 100, "")
}
