package numfile

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var tidy = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "", "\x1a", "", "\u200b", "", "\u2212", "-", "\u00a0", " ", "\u202f", " ")

// decodeText returns UTF-8 with plain line ends, spaces and minus signs.
func decodeText(contents []byte) (string, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(contents, []byte(prefix)) }
	from := encoding.Nop
	switch {
	case starts("PK\x03\x04") || starts("\xd0\xcf\x11\xe0"):
		return "", errors.New("this is a spreadsheet or a zip archive: save it as CSV")
	case starts("\xff\xfe\x00\x00") || starts("\x00\x00\xfe\xff"):
		from = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xfe\xff") || len(contents) > 1 && contents[0] == 0:
		from = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe") || len(contents) > 1 && contents[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case !utf8.Valid(contents):
		// Digits are the same in every legacy code page, so a wrong guess can only garble a name.
		from = charmap.Windows1252
	}
	decoded, err := from.NewDecoder().Bytes(contents)
	decoded = bytes.TrimRight(decoded, "\x00")
	if err != nil || bytes.IndexByte(decoded, 0) >= 0 {
		return "", errors.New("this is not a text file; for Prometheus data, give the directory of the block or of all blocks")
	}
	return tidy.Replace(string(decoded)), nil
}
