package roster

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/netip"
	"strings"
)

const (
	tokenPrefix = "rel1."
	maxToken    = 4096
)

// FingerprintOf hashes a public key, a certificate or a secret.
func FingerprintOf(data []byte) Fingerprint {
	sum := sha256.Sum256(data)
	return Fingerprint(hex.EncodeToString(sum[:]))
}

// Contact is how to reach a voter and know that it is the one.
type Contact struct {
	Address   netip.AddrPort `json:"a"`
	Key       Fingerprint    `json:"k"`
	Authority Fingerprint    `json:"-"`
}

// Contact returns the way to a member's hub.
func (r Roster) Contact(m Member) Contact {
	return Contact{netip.AddrPortFrom(m.Address, r.Port), m.Key, FingerprintOf(r.Authority)}
}

// RouteAddress is where a voter's store meets the others.
func (r Roster) RouteAddress(m Member) netip.AddrPort { return netip.AddrPortFrom(m.Address, r.Port+1) }

// Token is the joiner's half of an invitation.
type Token struct {
	Secret    string      `json:"s"`
	Authority Fingerprint `json:"c"`
	Voters    []Contact   `json:"v"`
}

// Token returns the token for a secret.
func (r Roster) Token(secret string) Token {
	token := Token{Secret: secret, Authority: FingerprintOf(r.Authority)}
	for _, m := range r.Voters() {
		token.Voters = append(token.Voters, r.Contact(m))
	}
	return token
}

// Encode returns the token as one word that is safe in a shell.
func (t Token) Encode() (string, error) {
	body, err := json.Marshal(t)
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(body), err
}

// ParseToken undoes Encode.
func ParseToken(text string) (Token, error) {
	malformed := errors.New("that is not a whole join token; copy all that `relctl cluster token` prints")
	encoded, ok := strings.CutPrefix(strings.TrimSpace(text), tokenPrefix)
	if !ok || len(encoded) > maxToken {
		return Token{}, malformed
	}
	var token Token
	body, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || json.Unmarshal(body, &token) != nil || token.Secret == "" || len(token.Voters) == 0 {
		return Token{}, malformed
	}
	for i, voter := range token.Voters {
		if !voter.Address.IsValid() {
			return Token{}, malformed
		}
		token.Voters[i].Authority = token.Authority
	}
	return token, nil
}
