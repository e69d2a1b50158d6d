package argv

import (
	"slices"
	"testing"
)

func TestSplit(t *testing.T) {
	for text, want := range map[string][]string{
		"":                         nil,
		" a \t b ":                 {"a", "b"},
		`a "b c" 'd "e"' "" f`:     {"a", "b c", `d "e"`, "", "f"},
		`--name="x y"z`:            {"--name=x yz"},
		`a\sb "\"" '\'' \\ \n\x41`: {"a b", `"`, "'", `\`, "\nA"},
		`\101 \u00e9 \xc3\xa9`:     {"A", "é", "é"},
		`grep a\.b c\`:             {"grep", `a\.b`, `c\`},
		`$HOME %n * ~ #`:           {"$HOME", "%n", "*", "~", "#"},
		`find -exec x \; "|"`:      {"find", "-exec", "x", ";", "|"},
	} {
		if got, err := Split(text); err != nil || !slices.Equal(got.Words, want) || got.ShellOperator != "" {
			t.Errorf("Split(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
	if got, err := Split(`a 2>&1 | b`); err != nil || got.ShellOperator != "2>&1" {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := Split(`a "b`); err == nil {
		t.Errorf("an open quote gave %q", got)
	}
}
