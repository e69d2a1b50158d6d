package syntax

import (
	"strconv"
	"strings"
	"time"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/rcode"
)

var (
	timeUnits = []spelling[time.Duration]{
		spell(time.Microsecond, "US", "MICROSECONDS", "MICROSECOND"),
		spell(time.Millisecond, "MS", "MILLISECONDS", "MILLISECOND"),
		spell(time.Second, "S", "SEC", "SECONDS", "SECOND"),
		spell(time.Minute, "MIN", "MINUTES", "MINUTE"),
		spell(time.Hour, "H", "HOURS", "HOUR"),
	}
	sizeUnits = []spelling[int64]{
		spell[int64](1<<10, "K", "KB", "KIB"),
		spell[int64](1<<20, "M", "MB", "MIB"),
		spell[int64](1<<30, "G", "GB", "GIB"),
		spell[int64](1<<40, "T", "TB", "TIB"),
	}
	unescaper = strings.NewReplacer(`\"`, `"`, `\\`, `\`)
	escaper   = strings.NewReplacer(`"`, `\"`, `\`, `\\`)
)

// Quote spells text as a string.
func Quote(text string) string { return `"` + escaper.Replace(text) + `"` }

func (p *parser) quoted(what string) Text {
	if p.token().Kind != Quoted {
		p.expected(what+" in double quotes", "")
	}
	pos := p.pos()
	raw := p.advance()
	return Text{pos, unescaper.Replace(raw[1 : len(raw)-1])}
}

// name reads a bare word or a string.
func (p *parser) name(what string) Text {
	if p.token().Kind == Quoted {
		return p.quoted(what)
	}
	if p.word() == "" {
		p.expected(what, "")
	}
	pos := p.pos()
	return Text{pos, p.takeWord()}
}

// atEntityNumber tells 3 and {NAME} from a name such as 3com.
func (p *parser) atEntityNumber() bool {
	return p.token().Kind == Constant || p.token().Kind == Digits && p.token().wordEnd == p.next+1
}

// number reads an integer, a decimal fraction or a constant, with its sign.
func (p *parser) number() Number {
	n := Number{Pos: p.pos()}
	n.Negative = p.acceptSymbol("-")
	switch {
	case p.token().Kind == Constant:
		raw := p.advance()
		if n.Constant = strings.TrimSpace(raw[1 : len(raw)-1]); n.Constant == "" {
			p.fail(n.Pos, "there is no name between the braces", "write a constant as {NAME}")
		}
		return n
	case p.token().Kind == Digits:
		n.Literal = p.advance()
	case !p.atSymbol("."):
		suggestion := ""
		if p.token().Kind == Quoted {
			suggestion = "write it without quotes"
		}
		p.expected("a number", suggestion)
	}
	if p.atSymbol(".") && (n.Literal == "" || p.touching()) {
		p.advance()
		if p.token().Kind != Digits || !p.touching() {
			p.expected("digits after the point", "")
		}
		n.Literal += "." + p.advance()
	}
	return n
}

// duration reads an amount and a unit. If bare is not zero, it is the unit of an amount that has none.
func (p *parser) duration(bare time.Duration) Duration {
	d := Duration{Amount: p.number(), Unit: bare}
	if bare == 0 || !p.atStatementEnd() && !p.at("AND", "TICKS") {
		d.Unit = mustChoose(p, "a unit of time", timeUnits)
	}
	return d
}

// size reads 256M, 256 MB or "256M". Without a unit it counts bytes.
func (p *parser) size() Size {
	if p.token().Kind != Quoted {
		amount := p.number()
		if p.word() == "" {
			return Size{amount, 1}
		}
		return Size{amount, mustChoose(p, "a unit of size", sizeUnits)}
	}
	amount, suffix := p.quotedAmount()
	for _, unit := range sizeUnits {
		for _, phrase := range unit.phrases {
			if strings.EqualFold(suffix, phrase) {
				return Size{amount, unit.meaning}
			}
		}
	}
	if suffix != "" {
		p.fail(amount.Pos, suffix+" is not a unit of size", "write K, M, G or T")
	}
	return Size{amount, 1}
}

// percentage reads 50% or "50%".
func (p *parser) percentage() Number {
	var amount Number
	suffix := ""
	if p.token().Kind == Quoted {
		amount, suffix = p.quotedAmount()
	} else if amount = p.number(); p.acceptSymbol("%") {
		suffix = "%"
	}
	switch suffix {
	case "%":
	case "":
		p.report.Warn(amount.Pos, "this is read as a percentage of one core", "write a % after it; 200% is two cores")
	default:
		p.fail(amount.Pos, "this is not a percentage", "write, for example, CPU 50%")
	}
	return amount
}

func (p *parser) quotedAmount() (amount Number, suffix string) {
	text := p.quoted("an amount")
	suffix = strings.TrimLeft(text.Value, "0123456789.")
	literal := strings.TrimSuffix(text.Value, suffix)
	if _, err := strconv.ParseFloat(literal, 64); err != nil {
		p.fail(text.Pos, "expected a number, found "+Quote(text.Value), "")
	}
	return Number{Pos: text.Pos, Literal: literal}, strings.TrimSpace(suffix)
}

// errorType reads a number, or the name of one of ReL's own types of error.
func (p *parser) errorType() Number {
	if kind := p.token().Kind; kind != Letters && kind != Quoted {
		return p.number()
	}
	name, names := p.name("a type of error"), rcode.ErrorTypeNames()
	for i, known := range names {
		if strings.EqualFold(name.Value, known) {
			return Number{Pos: name.Pos, Literal: strconv.Itoa(i + 1), Negative: true}
		}
	}
	p.fail(name.Pos, name.Value+" is not a type of error",
		diag.DidYouMean(name.Value, names, "write a number, or one of "+strings.Join(names, ", ")))
	return Number{}
}

// bracketedRange reads [first, last].
func (p *parser) bracketedRange() Range {
	p.expectSymbol("[")
	first := p.number()
	p.expectSymbol(",")
	last := p.number()
	p.expectSymbol("]")
	return Range{first, last}
}

// numberOrRange reads n or [first, last].
func (p *parser) numberOrRange() Range {
	if p.atSymbol("[") {
		return p.bracketedRange()
	}
	n := p.number()
	return Range{n, n}
}
