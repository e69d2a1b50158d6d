package syntax

// TokenKind is a sort of token.
type TokenKind uint8

// The sorts of token.
const (
	EOF TokenKind = iota
	Newline
	Letters  // a letter or underscore, then those and digits
	Digits   // decimal, or hexadecimal after 0x
	Quoted   // "text"
	Constant // {NAME}
	Symbol
	// Invalid has been reported by the scanner.
	Invalid
)

// Token is a piece of a file's text. Tokens are smaller than words: the parser
// reads api-spare as one name, but a-b in an expression as a subtraction.
type Token struct {
	Start, End   int
	Line, Column int
	// wordEnd is the index after the last token of the word that starts here.
	wordEnd int
	Kind    TokenKind

	// The parser leaves the rest for the formatter.

	Keyword bool
	// Spaced asks for a space on both sides.
	Spaced bool
	// Indent is the token's level, should it be the first on its line.
	Indent uint8
}

// Comment is the text from a # to the end of its line.
type Comment struct {
	Line, Column int
	Text         string
}
