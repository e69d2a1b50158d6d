package ariel

import "rel/internal/ariel/internal/charset"

// Text gives a source as the compiler reads it, whatever its encoding.
func Text(source []byte) (string, error) { return charset.Decode(source) }
