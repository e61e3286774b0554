package remote

import (
	"strings"

	"github.com/gogo/protobuf/proto"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/prompb"
)

func (in *ingestion) requestV1(body []byte) (err error) {
	f := fields{rest: body}
	for err == nil && f.next() {
		switch {
		case f.is(1, wireBytes):
			err = in.seriesV1(f.bytes)
		case f.is(3, wireBytes):
			err = in.metadataV1(f.bytes)
		case f.tag == 5<<3|wireBytes:
			err = errMalformed // the series of a 2.0 message, which would be lost in silence
		}
	}
	if f.malformed {
		return errMalformed
	}
	return err
}

// resumeSeries is startSeries, if that would find a known series and no fault.
func (in *ingestion) resumeSeries(rawLabels []byte) (resumed bool) {
	if in.byKey == nil || in.series >= in.handler.options.MaxSeries {
		return false
	}
	ref := in.byKey.RefByKey(rawLabels)
	if ref == 0 {
		return false
	}
	in.series++
	in.ref, in.labels, in.rawLabels, in.refusal = ref, labels.EmptyLabels(), rawLabels, nil
	return true
}

// labelsV1 returns the label fields of a TimeSeries message, and a part of the
// message that has all other fields. Every known sender puts the labels first.
func (in *ingestion) labelsV1(message []byte) (rawLabels, others []byte, ok bool) {
	f := fields{rest: message}
	others = message
	for f.next() && f.tag == 1<<3|wireBytes {
		others = f.rest
	}
	rawLabels = message[:len(message)-len(others)]
	gathered := false
	for before := f.rest; f.next(); before = f.rest {
		if f.is(1, wireBytes) {
			if !gathered {
				in.key = append(in.key[:0], rawLabels...)
				gathered = true
			}
			in.key = append(in.key, before[:len(before)-len(f.rest)]...)
			rawLabels = in.key
		}
	}
	return rawLabels, others, !f.malformed
}

// usualSampleSize is that of a Sample with a value other than 0, at a time from 1971 to 2109.
const usualSampleSize = 16

// splitUsual splits a TimeSeries message as if it were labels and then one
// sample, which nearly all are. It has not looked at the labels.
func splitUsual(message []byte) (rawLabels, sample []byte) {
	// Prometheus leaves out a value of 0.
	for _, size := range [...]int{usualSampleSize, usualSampleSize - 9} {
		at := len(message) - size - 2
		if at > 0 && message[at] == 2<<3|wireBytes && int(message[at+1]) == size {
			return message[:at], message[at+2:]
		}
	}
	return nil, nil
}

func (in *ingestion) seriesV1(message []byte) error {
	// If all before the sample is a known key, then the guess was right.
	rawLabels, sample := splitUsual(message)
	if sample != nil && in.resumeSeries(rawLabels) {
		return in.addFloat(sample, 0, false)
	}
	rawLabels, others, ok := in.labelsV1(message)
	if !ok {
		return errMalformed
	}
	err := in.startSeries(rawLabels)
	f := fields{rest: others}
	for err == nil && f.next() {
		switch {
		case f.is(2, wireBytes):
			err = in.addFloat(f.bytes, 0, false)
		case f.is(3, wireBytes):
			ls, problem := in.parseLabels(f.bytes)
			err = in.queueExemplar(f.bytes, ls, problem)
		case f.is(4, wireBytes):
			err = in.addHistogram(f.bytes, 0)
		case f.is(1, wireBytes): // taken above
		}
	}
	if f.malformed {
		return errMalformed
	} else if err != nil {
		return err
	}
	return in.endSeries()
}

func (in *ingestion) metadataV1(message []byte) error {
	var m prompb.MetricMetadata
	if proto.Unmarshal(message, &m) != nil {
		return errMalformed
	}
	if appender, ok := in.appender.(MetadataAppender); ok {
		appender.AppendMetadata(m.MetricFamilyName, metadata.Metadata{Type: metricType(uint64(m.Type)), Help: m.Help, Unit: m.Unit})
	}
	return in.charge(exemplarCost + len(message))
}

// metricTypes is indexed by the numbers of both protocol versions.
var metricTypes = func() (types [8]model.MetricType) {
	for number := range types {
		types[number] = model.MetricType(strings.ToLower(prompb.MetricMetadata_MetricType(number).String()))
	}
	return types
}()

func metricType(number uint64) model.MetricType {
	if number >= uint64(len(metricTypes)) {
		return model.MetricTypeUnknown
	}
	return metricTypes[number]
}
