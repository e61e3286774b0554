package source

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// jsonScanner reads JSON a token at a time. encoding/json would hold a whole
// array, refuse a bare +Inf, and replace invalid UTF-8 in silence.
type jsonScanner struct {
	in *bufio.Reader
	// window is the unread part of in's buffer, of which taken bytes are used up.
	window []byte
	taken  int
	// lineEnds counts the line feeds that have been passed.
	lineEnds int
	token    []byte
}

var errJSONCut = errors.New("the JSON is cut short")

// release hands the reader back, at the end of the last token.
func (s *jsonScanner) release() {
	_, _ = s.in.Discard(s.taken) // they are in its buffer
	s.window, s.taken = nil, 0
}

// rest returns at least one byte that is not taken yet.
func (s *jsonScanner) rest() ([]byte, error) {
	if s.taken == len(s.window) {
		s.release()
		if _, err := s.in.Peek(1); errors.Is(err, io.EOF) {
			return nil, errJSONCut
		} else if err != nil {
			return nil, err
		}
		s.window, _ = s.in.Peek(s.in.Buffered())
	}
	return s.window[s.taken:], nil
}

// peek returns the first byte of the next token.
func (s *jsonScanner) peek() (byte, error) {
	for {
		rest, err := s.rest()
		if err != nil {
			return 0, err
		}
		if !isSpace(rest[0]) {
			return rest[0], nil
		}
		if rest[0] == '\n' {
			s.lineEnds++
		}
		s.taken++
	}
}

func isSpace(c byte) bool { return isBlank(c) || c == '\n' || c == '\r' }

func (s *jsonScanner) expect(want byte) error {
	got, err := s.peek()
	if err != nil {
		return err
	}
	if got != want {
		return fmt.Errorf("%q stands where %q belongs", got, want)
	}
	s.taken++
	return nil
}

// list calls item for each item between two brackets.
func (s *jsonScanner) list(opening, closing byte, item func() error) error {
	if err := s.expect(opening); err != nil {
		return err
	}
	for first := true; ; first = false {
		next, err := s.peek()
		if err != nil {
			return err
		}
		if next == closing {
			s.taken++
			return nil
		}
		if !first {
			if err := s.expect(','); err != nil {
				return err
			}
		}
		if err := item(); err != nil {
			return err
		}
	}
}

// object calls member to read the value of each key.
func (s *jsonScanner) object(member func(key string) error) error {
	return s.list('{', '}', func() error {
		key, err := s.text()
		if err != nil {
			return err
		}
		if err := s.expect(':'); err != nil {
			return err
		}
		return member(key)
	})
}

// scalar returns a string with its quotes, or a number or a word. It is valid until the next call.
func (s *jsonScanner) scalar() ([]byte, error) {
	first, err := s.peek()
	if err != nil {
		return nil, err
	}
	s.token = s.token[:0]
	if first == '"' {
		return s.quoted()
	}
	for len(s.token) <= maxLine {
		rest, err := s.rest()
		if err != nil {
			return nil, err
		}
		n := 0
		for n < len(rest) && rest[n] > ' ' && rest[n] != ',' && rest[n] != ']' && rest[n] != '}' {
			n++
		}
		s.token, s.taken = append(s.token, rest[:n]...), s.taken+n
		if len(s.token) == 0 {
			return nil, fmt.Errorf("%q stands where a value belongs", first)
		} else if n < len(rest) {
			return s.token, nil
		}
	}
	return nil, errLongToken
}

var errLongToken = fmt.Errorf("a value is longer than %d MiB", maxLine>>20)

func (s *jsonScanner) quoted() ([]byte, error) {
	for escaped := false; len(s.token) <= maxLine; {
		rest, err := s.rest()
		if err != nil {
			return nil, err
		}
		for _, c := range rest {
			s.token = append(s.token, c)
			s.taken++
			if c == '\n' {
				return nil, errJSONCut
			} else if c == '"' && !escaped && len(s.token) > 1 {
				return s.token, nil
			}
			escaped = c == '\\' && !escaped
		}
	}
	return nil, errLongToken
}

// text reads a string. One that is not UTF-8 keeps its bytes, so that it is refused by name later.
func (s *jsonScanner) text() (text string, _ error) {
	token, err := s.scalar()
	switch {
	case err != nil:
		return "", err
	case string(token) == "null":
		return "", nil
	case token[0] != '"':
		return "", fmt.Errorf("%.40q stands where a string belongs", token)
	case bytes.IndexByte(token, '\\') < 0 || !utf8.Valid(token):
		return string(token[1 : len(token)-1]), nil
	}
	err = json.Unmarshal(token, &text)
	return text, err
}

// skip passes over a value in which at most depth lists lie in each other.
func (s *jsonScanner) skip(depth int) error {
	first, err := s.peek()
	switch {
	case err != nil:
		return err
	case depth < 0:
		return errors.New("the JSON is nested too deeply")
	case first == '{':
		return s.object(func(string) error { return s.skip(depth - 1) })
	case first == '[':
		return s.list('[', ']', func() error { return s.skip(depth - 1) })
	}
	_, err = s.scalar()
	return err
}
