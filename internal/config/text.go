package config

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decodeText returns a file as UTF-8 with plain line ends. It takes UTF-8, and
// UTF-16 that is marked as such, which is what Windows's tools write.
func decodeText(contents []byte) (string, error) {
	if bytes.HasPrefix(contents, []byte("\xff\xfe")) || bytes.HasPrefix(contents, []byte("\xfe\xff")) {
		decoded, err := unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Bytes(contents)
		if err != nil {
			return "", fmt.Errorf("%w: save the file as UTF-8", err)
		}
		contents = decoded
	}
	text := lineEnds.Replace(strings.TrimLeft(string(contents), byteOrderMark))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("line %d: this is not UTF-8 text: save the file as UTF-8", i+1)
		}
	}
	return text, nil
}
