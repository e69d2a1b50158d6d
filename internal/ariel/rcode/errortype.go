package rcode

import "strconv"

// ErrorType says what went wrong. Applications raise their own, which are
// positive; those of ReL's detectors are negative, so the two never meet.
type ErrorType int32

// The types of error that ReL raises itself.
const (
	CrashError ErrorType = -1 - iota
	WatchdogError
	ProbeError
	OOMError
	NodeDownError
	OutvotedError
	StartError
	ActionError
	LateError
)

// ErrorTypeNames lists the names of ReL's own types, from CrashError down.
func ErrorTypeNames() []string {
	return []string{"crash", "watchdog", "probe", "oom", "node-down", "outvoted", "start", "action", "late"}
}

// String gives the name of one of ReL's types, or else the number.
func (t ErrorType) String() string {
	if names := ErrorTypeNames(); t < 0 && int(t) >= -len(names) {
		return names[-1-t]
	}
	return strconv.Itoa(int(t))
}
