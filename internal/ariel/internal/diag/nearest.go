package diag

import "strings"

const maxSpelling = 128

// Nearest returns the candidate that word is most likely a misspelling of, or
// "" if none is close. Case is ignored, and the earlier candidate wins a tie.
func Nearest(word string, candidates []string) string {
	if len(word) > maxSpelling {
		return ""
	}
	typed := []rune(strings.ToLower(word))
	best, limit := "", min((len(typed)+1)/3, 4)
	for _, candidate := range candidates {
		known := []rune(strings.ToLower(candidate))
		if max(len(known)-len(typed), len(typed)-len(known)) > limit {
			continue
		}
		if d := distance(typed, known); d <= limit {
			best, limit = candidate, d-1
		}
	}
	return best
}

// DidYouMean suggests the nearest candidate, or else gives the fallback.
func DidYouMean(word string, candidates []string, fallback string) string {
	if nearest := Nearest(word, candidates); nearest != "" {
		return "did you mean " + nearest + "?"
	}
	return fallback
}

// distance counts the insertions, deletions, changes and swaps that turn a into b.
func distance(a, b []rune) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range b {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
