package ageing

import (
	"slices"
	"strings"
	"unicode"

	"github.com/prometheus/common/model"
)

// hints is what the name and the metadata of a metric say of its values.
type hints uint8

const (
	namedCounter hints = 1 << iota
	declaredGauge
	// namedIdentifier has values that stand for something, such as codes.
	namedIdentifier
	// withoutUnit may have such values too, if they are whole numbers.
	withoutUnit
	// mayBeTime is not known to count bytes or events.
	mayBeTime
	// namedTime has points in time, if its values are large.
	namedTime
)

func (h hints) has(hint hints) bool { return h&hint != 0 }

var (
	counterWords = strings.Fields("total count sum bucket")
	sizeWords    = strings.Fields("bytes bits kilobytes megabytes gigabytes kb mb gb kib mib gib octets objects pages")
	unitWords    = slices.Concat(sizeWords, strings.Fields(`seconds milliseconds microseconds nanoseconds ms us ns millis
		celsius fahrenheit kelvin volts amperes amps watts joules hertz hz mhz rpm meters grams percent ratio`))
	timeWords = strings.Fields("time timestamp ts date epoch unixtime mtime created expiry expiration expires deadline")
	// identifierWords count anywhere in a name, and lastIdentifierWords at its end: all of mysql_global_status_* are counts.
	identifierWords     = strings.Fields("id uid gid pid uuid code hash checksum crc serial version revision generation lsn xid txid")
	lastIdentifierWords = strings.Fields("status state mode phase port index offset position sequence seq seqno term epoch number flags mask")
)

// wordsOf splits a name in snake or camel case. Of a recording rule's name it takes the longest part.
func wordsOf(metric string) []string {
	metric = slices.MaxFunc(strings.Split(metric, ":"), func(a, b string) int { return len(a) - len(b) })
	var spaced strings.Builder
	var previous rune
	for _, r := range metric {
		if unicode.IsUpper(r) && unicode.IsLower(previous) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
		previous = r
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) })
}

// NamedLikeCounter reports whether a metric's name ends as those of counters do.
func NamedLikeCounter(metric string) bool {
	last := strings.LastIndexAny(metric, "_.")
	return last >= 0 && slices.Contains(counterWords, metric[last+1:])
}

func hintsOf(metric string, declared model.MetricType) (h hints) {
	words := wordsOf(metric)
	last := words[max(len(words)-1, 0):]
	hasAny := func(words, of []string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(of, word) })
	}
	set := func(hint hints, holds bool) {
		if holds {
			h |= hint
		}
	}
	counts := NamedLikeCounter(metric)
	set(namedCounter, counts || declared == model.MetricTypeCounter)
	set(declaredGauge, declared == model.MetricTypeGauge)
	set(withoutUnit, !hasAny(words, unitWords))
	set(namedIdentifier, !counts && !hasAny(last, unitWords) && (hasAny(words, identifierWords) || hasAny(last, lastIdentifierWords)))
	set(mayBeTime, !counts && !hasAny(words, sizeWords))
	set(namedTime, !counts && hasAny(words, timeWords) || slices.Contains(words, "timestamp"))
	return h
}
