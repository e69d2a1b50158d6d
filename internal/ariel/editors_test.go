package ariel_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// keywords finds the upper-case phrases in the parser's source. Single letters are left to be variables.
func keywords(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob("internal/syntax/*.go")
	if err != nil {
		t.Fatal(err)
	}
	phrase := regexp.MustCompile(`"([A-Z][A-Z_' -]*[A-Z])"`)
	var words []string
	for _, path := range paths {
		code, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range phrase.FindAllSubmatch(code, -1) {
			words = append(words, strings.Fields(string(match[1]))...)
		}
	}
	if len(words) < 100 {
		t.Fatalf("found only %v", words)
	}
	return slices.Compact(slices.Sorted(slices.Values(words)))
}

func TestTextMateKnowsEveryKeyword(t *testing.T) {
	data, err := os.ReadFile("../../contrib/editors/textmate/ariel.tmLanguage.json")
	if err != nil {
		t.Fatal(err)
	}
	var grammar struct{ Patterns []struct{ Match string } }
	if err := json.Unmarshal(data, &grammar); err != nil {
		t.Fatal(err)
	}
	// Go has no look-around, which the grammar uses only to find the ends of a word.
	lookAround := strings.NewReplacer(`(?<![\w.-])`, "", `(?![\w.-])`, "")
	var patterns []string
	for _, pattern := range grammar.Patterns {
		patterns = append(patterns, "(?:"+lookAround.Replace(pattern.Match)+")")
	}
	known := regexp.MustCompile("^(?:" + strings.Join(patterns, "|") + ")$")
	for _, word := range keywords(t) {
		equal(t, word+" is known", known.MatchString(word) && known.MatchString(strings.ToLower(word)), true)
	}
	equal(t, "a name is known", known.MatchString("start-up"), false)
}

func TestVimKnowsEveryKeyword(t *testing.T) {
	if exec.Command("vim", "-u", "NONE", "-es", "-c", "syntax on", "-c", "quit").Run() != nil {
		t.Skip("there is no vim with syntax highlighting")
	}
	path := filepath.Join(t.TempDir(), "words.ariel")
	if err := os.WriteFile(path, []byte(strings.Join(append(keywords(t), "start-up", "restart"), "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	plain, err := exec.Command("vim", "-u", "NONE", "-i", "NONE", "-N", "-n", "-es",
		"--cmd", "set runtimepath^=../../contrib/editors/vim", "--cmd", "syntax on",
		"-c", `global/./if !synID(line("."), 1, 1) || !synID(line("."), col("$") - 1, 1) | print | endif`, "-c", "quit", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "the words without colour", string(plain), "start-up\n")
}
