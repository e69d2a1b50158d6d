package ariel

import "rel/internal/ariel/internal/diag"

// Nearest returns the candidate that word is most likely a misspelling of, as
// diagnostics suggest it, or "" if none is close.
func Nearest(word string, candidates []string) string { return diag.Nearest(word, candidates) }
