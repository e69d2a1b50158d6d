package valid

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	unitAlphabet = alphanumeric + `:-_.\`
	maxUnitBytes = 255
)

// Fold gives the form in which names are compared.
func Fold(name string) string { return strings.ToLower(name) }

// Printable reports whether text can be shown on a terminal as it is.
func Printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}

func only(text, alphabet string) bool { return strings.Trim(text, alphabet) == "" }

// Name checks the name of a group, function or block.
func Name(name string) error {
	switch {
	case name == "":
		return errors.New("a name cannot be empty")
	case len(name) > maxNameBytes:
		return fmt.Errorf("a name has at most %d bytes, and this one has %d", maxNameBytes, len(name))
	case !Printable(name):
		return fmt.Errorf("the name %q has a character that cannot be printed", name)
	case strings.TrimSpace(name) != name:
		return fmt.Errorf("the name %q starts or ends with a space", name)
	}
	return nil
}

// TaskName checks the name of a task.
func TaskName(name string) error {
	if strings.Contains(name, "@") {
		return fmt.Errorf("the task name %q has an @, which is kept for the tasks of EVERY NODE", name)
	}
	return Name(name)
}

// NodeName checks the name of a node, once folded.
func NodeName(name string) error {
	if err := Name(name); err != nil {
		return err
	}
	if !only(name, alphanumeric+"._-") || !only(name[:1], alphanumeric) || name != Fold(name) {
		return fmt.Errorf("%q cannot be a host name, which starts with a letter or digit and has only those and . _ -", name)
	}
	return nil
}

// WithUnitSuffix adds ".service" to a name that does not end in a type of unit.
func WithUnitSuffix(name string) string {
	types := []string{".service", ".socket", ".target", ".mount", ".automount", ".swap", ".timer", ".path", ".slice", ".scope", ".device"}
	if slices.Contains(types, path.Ext(name)) {
		return name
	}
	return name + ".service"
}

// EscapeUnit spells the bytes that a unit's name cannot have as systemd does.
func EscapeUnit(name string) string {
	var out strings.Builder
	for i := range len(name) {
		if only(name[i:i+1], unitAlphabet) {
			out.WriteByte(name[i])
		} else {
			fmt.Fprintf(&out, `\x%02x`, name[i])
		}
	}
	return out.String()
}

// Unit checks the name of a systemd unit.
func Unit(unit string) error {
	stem := strings.TrimSuffix(unit, path.Ext(unit))
	switch {
	case unit == "reld.service":
		return errors.New("reld.service is ReL's own unit, which it cannot supervise")
	case stem == "" || stem[0] == '@' || unit != WithUnitSuffix(unit) || !only(unit, unitAlphabet+"@"):
		return fmt.Errorf(`%q is not a unit name, which has only letters, digits and : - _ . \ @`, unit)
	case strings.Index(stem, "@") == len(stem)-1:
		return fmt.Errorf("%s is a template: it has no instance after the @", unit)
	case len(unit) > maxUnitBytes:
		return fmt.Errorf("a unit name has at most %d bytes", maxUnitBytes)
	}
	return nil
}

// Command checks a program and its arguments.
func Command(words []string) error {
	if len(words) == 0 || words[0] == "" {
		return errors.New("the command is empty")
	}
	if program := words[0]; !Printable(program) || !path.IsAbs(program) && strings.ContainsAny(program, "/=") {
		return fmt.Errorf("the program %q is neither an absolute path nor a plain name", program)
	}
	for _, word := range words {
		if strings.ContainsRune(word, 0) || !utf8.ValidString(word) || len(word) > MaxStringBytes {
			return fmt.Errorf("the argument %q is not text", word)
		}
	}
	return nil
}

// User checks the name or number of an account.
func User(user string) error {
	if Name(user) != nil || user[0] == '-' || strings.ContainsAny(user, " :/") {
		return fmt.Errorf("%q is not a user name", user)
	}
	return nil
}

// Directory checks a working directory.
func Directory(directory string) error {
	if !path.IsAbs(directory) || !Printable(directory) {
		return fmt.Errorf("the directory %q is not an absolute path", directory)
	}
	return nil
}

// Env checks one entry of an environment.
func Env(entry string) error {
	key, _, found := strings.Cut(entry, "=")
	if !found || key == "" || !only(key, alphanumeric+"_") || unicode.IsDigit(rune(key[0])) || strings.ContainsRune(entry, 0) {
		return fmt.Errorf("%q is not of the form NAME=value", entry)
	}
	return nil
}

// Address checks an address that an interface is to be given.
func Address(prefix netip.Prefix) error {
	addr := prefix.Addr()
	if !prefix.IsValid() || prefix.Bits() == 0 || addr.Is4In6() || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
		return fmt.Errorf("%s cannot be the address of an interface", prefix)
	}
	return nil
}

// Network checks the address of a task's end of a veth pair.
func Network(prefix netip.Prefix) error {
	if prefix.IsSingleIP() {
		return fmt.Errorf("%s leaves no address for the host's end of the link", prefix)
	}
	return Address(prefix)
}

// URL checks the address of an HTTP probe.
func URL(address string) error {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" || !Printable(address) {
		return fmt.Errorf("%q is not an http or https URL", address)
	}
	return nil
}

// HostPort checks the address of a TCP probe.
func HostPort(address string) error {
	_, port, splitErr := net.SplitHostPort(address)
	number, err := strconv.ParseUint(port, 10, 16)
	if splitErr != nil || err != nil || number == 0 || !Printable(address) || strings.ContainsAny(address, " /") {
		return fmt.Errorf("%q is not of the form host:port", address)
	}
	return nil
}

// Variable reports whether name is one of the letters a to z.
func Variable(name string) bool { return len(name) == 1 && name[0] >= 'a' && name[0] <= 'z' }

// BuiltinMetrics lists the metrics that need no function.
func BuiltinMetrics() []string { return []string{"exact", "numeric", "json"} }
