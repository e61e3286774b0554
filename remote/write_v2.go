package remote

import (
	"net/http"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

const (
	symbolCost = 48
	// maxExpansion bounds, in bodies of the largest size, the labels that a
	// request's references may stand for.
	maxExpansion = 4
)

func (in *ingestion) requestV2(body []byte) (err error) {
	in.symbols = in.symbols[:0]
	f := fields{rest: body}
	for err == nil && f.next() {
		switch {
		case f.is(4, wireBytes):
			in.symbols = append(in.symbols, f.bytes)
			err = in.charge(symbolCost)
		case f.tag == 1<<3|wireBytes:
			err = errMalformed // the series of a 1.0 message, which would be lost in silence
		}
	}
	f.rest = body
	for err == nil && !f.malformed && f.next() {
		if f.is(5, wireBytes) {
			err = in.seriesV2(f.bytes)
		}
	}
	if f.malformed {
		return errMalformed
	}
	return err
}

// expand appends the labels that in.refs names to key, in the form of 1.0.
func (in *ingestion) expand(key []byte) ([]byte, error) {
	var bytes int
	var metric string
	_, mostBytes := in.handler.rules.Most()
	if len(in.refs)%2 == 1 && len(in.refs) <= in.maxRefs() {
		return key, validate.Refusef(validate.InvalidLabels, "a series has an odd number of label references")
	}
	for i := 0; i+1 < len(in.refs); i += 2 {
		if int(max(in.refs[i], in.refs[i+1])) >= len(in.symbols) {
			return key, validate.Refusef(validate.InvalidLabels, "a series of %.200q refers to symbol %d of only %d", metric, max(in.refs[i], in.refs[i+1]), len(in.symbols))
		}
		name, value := serieskey.View(in.symbols[in.refs[i]]), serieskey.View(in.symbols[in.refs[i+1]])
		if value == "" {
			continue
		}
		bytes += len(name) + len(value)
		if name == model.MetricNameLabel {
			metric = value
		}
		if bytes > mostBytes {
			break
		}
		key = serieskey.AppendLabel(key, name, value)
		in.labelBytes += len(name) + len(value)
	}
	count := 0 // parseLabels counts, unless references were cut off
	if len(in.refs) > in.maxRefs() {
		count = len(in.refs)
	}
	return key, in.handler.rules.Size(count, bytes, metric)
}

// maxRefs leaves room for labels with empty values, which do not count.
func (in *ingestion) maxRefs() int {
	mostLabels, _ := in.handler.rules.Most()
	return 4 * mostLabels
}

func (in *ingestion) seriesV2(message []byte) error {
	var start int64
	var described []byte
	in.refs = in.refs[:0]
	f := fields{rest: message}
	for f.next() {
		switch {
		case f.tag>>3 == 1:
			in.refs = f.appendNumbers(in.refs, in.maxRefs())
		case f.is(5, wireBytes):
			described = f.bytes
		case f.tag == 6<<3|wireVarint: // where older senders put the start timestamp
			start = int64(f.number)
		}
	}
	if f.malformed {
		return errMalformed
	}
	var problem error
	in.key, problem = in.expand(in.key[:0])
	if problem != nil {
		in.key = in.key[:0]
	}
	err := in.startSeries(in.key)
	if problem != nil {
		in.refusal = problem
	}
	if err == nil {
		err = in.metadataV2(described)
	}
	f.rest = message
	for err == nil && f.next() {
		switch {
		case f.is(2, wireBytes):
			err = in.addFloat(f.bytes, start, true)
		case f.is(3, wireBytes):
			err = in.addHistogram(f.bytes, start)
		case f.is(4, wireBytes):
			err = in.exemplarV2(f.bytes)
		}
	}
	switch {
	case f.malformed:
		return errMalformed
	case err != nil:
		return err
	case in.labelBytes > maxExpansion*in.handler.options.MaxBodyBytes:
		return intake.Errorf(http.StatusRequestEntityTooLarge, "the request's label references stand for more than %d times limits.max_body_size: send smaller requests", maxExpansion)
	}
	return in.endSeries()
}

// metadataV2 sets the current series' metadata. Neighbours mostly share theirs.
func (in *ingestion) metadataV2(message []byte) error {
	var typ uint64
	var help, unit []byte
	f := fields{rest: message}
	symbol := func() []byte {
		if f.number < uint64(len(in.symbols)) {
			return in.symbols[f.number]
		}
		if f.number > 0 && in.refusal == nil {
			in.refusal = validate.Refusef(validate.InvalidLabels, "the metadata of %.200q refers to symbol %d of only %d", in.metric(), f.number, len(in.symbols))
		}
		return nil
	}
	for f.next() {
		switch {
		case f.is(1, wireVarint):
			typ = f.number
		case f.is(3, wireVarint):
			help = symbol()
		case f.is(4, wireVarint):
			unit = symbol()
		}
	}
	m := &in.options.Metadata
	switch {
	case f.malformed:
		return errMalformed
	case typ == 0 && len(help)+len(unit) == 0:
		*m = metadata.Metadata{}
	case m.Help != string(help) || m.Unit != string(unit):
		*m = metadata.Metadata{Type: metricType(typ), Help: string(help), Unit: string(unit)}
		return in.charge(len(help) + len(unit))
	default:
		m.Type = metricType(typ)
		in.labelBytes += len(help) + len(unit)
	}
	return nil
}

func (in *ingestion) exemplarV2(message []byte) error {
	in.refs = in.refs[:0]
	f := fields{rest: message}
	for f.next() {
		if f.tag>>3 == 1 {
			in.refs = f.appendNumbers(in.refs, in.maxRefs())
		}
	}
	if f.malformed {
		return errMalformed
	}
	key, problem := in.expand(nil)
	if err := in.charge(len(key)); err != nil {
		return err
	}
	ls := labels.EmptyLabels()
	if problem == nil {
		ls, problem = in.parseLabels(key)
	}
	return in.queueExemplar(message, ls, problem)
}
