package otlp

import (
	"net/http"
	"slices"

	"go.opentelemetry.io/collector/pdata/pmetric"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// The fields of OTLP that lead from a request to its data points. Each message
// on the way has its children in one repeated field, and describes them in the others.
const (
	requestResources     protowire.Number = 1
	resourceDescription  protowire.Number = 1
	resourceScopes       protowire.Number = 2
	resourceOldLibraries protowire.Number = 1000 // the scopes before OTLP 0.15
	scopeDescription     protowire.Number = 1
	scopeMetrics         protowire.Number = 2
	metricUnit           protowire.Number = 3
	dataPoints           protowire.Number = 1
)

// The fields of a metric, of which one holds its data.
const (
	gaugeData       protowire.Number = 5
	sumData         protowire.Number = 7
	histogramData   protowire.Number = 9
	exponentialData protowire.Number = 10
	summaryData     protowire.Number = 11
)

var dataKinds = []protowire.Number{gaugeData, sumData, histogramData, exponentialData, summaryData}

var errMalformed = intake.Errorf(http.StatusBadRequest, "the body is not an ExportMetricsServiceRequest in protobuf")

// field is one field of a message. contents is nil unless it has a length.
type field struct {
	number          protowire.Number
	whole, contents []byte
}

func eachField(message []byte, visit func(field) error) error {
	for len(message) > 0 {
		number, typ, tagSize := protowire.ConsumeTag(message)
		if tagSize < 0 {
			return errMalformed
		}
		size := protowire.ConsumeFieldValue(number, typ, message[tagSize:])
		if size < 0 {
			return errMalformed
		}
		f := field{number: number, whole: message[:tagSize+size]}
		if typ == protowire.BytesType {
			f.contents, _ = protowire.ConsumeBytes(message[tagSize:])
		}
		if err := visit(f); err != nil {
			return err
		}
		message = message[tagSize+size:]
	}
	return nil
}

// eachChild visits the messages in a repeated field.
func eachChild(message []byte, number protowire.Number, visit func(child []byte) error) error {
	return eachField(message, func(f field) error {
		switch {
		case f.number != number:
			return nil
		case f.contents == nil:
			return errMalformed
		}
		return visit(f.contents)
	})
}

// lastChild returns the message in a field that is not repeated.
func lastChild(message []byte, number protowire.Number) (last []byte, _ error) {
	err := eachChild(message, number, func(child []byte) error {
		last = child
		return nil
	})
	return last, err
}

// rawResource is a ResourceMetrics message and the Resource in it.
type rawResource struct{ message, description []byte }

func eachResource(body []byte, visit func(rawResource) error) error {
	return eachChild(body, requestResources, func(message []byte) error {
		description, err := lastChild(message, resourceDescription)
		if err != nil {
			return err
		}
		return visit(rawResource{message, description})
	})
}

// rawMetric is a metric cut into its points and what they share.
type rawMetric struct {
	// scope is the InstrumentationScope. header has the metric's name, description and unit.
	scope, header []byte
	// data is the message in the field kind. dataHeader has its fields other than the points.
	kind             protowire.Number
	data, dataHeader []byte
}

func (r rawResource) eachMetric(visit func(*rawMetric) error) error {
	var m rawMetric
	inScope := func(message []byte) (err error) {
		m.scope, err = lastChild(message, scopeDescription)
		if err != nil {
			return err
		}
		return eachChild(message, scopeMetrics, func(metric []byte) error {
			if err := m.cut(metric); err != nil {
				return err
			}
			return visit(&m)
		})
	}
	if err := eachChild(r.message, resourceScopes, inScope); err != nil {
		return err
	}
	return eachChild(r.message, resourceOldLibraries, inScope)
}

func (m *rawMetric) cut(metric []byte) error {
	m.header, m.data, m.dataHeader = m.header[:0], nil, m.dataHeader[:0]
	err := eachField(metric, func(f field) error {
		switch {
		case f.number <= metricUnit:
			m.header = append(m.header, f.whole...)
		case !slices.Contains(dataKinds, f.number):
		case f.contents == nil || m.data != nil:
			return errMalformed
		default:
			m.kind, m.data = f.number, f.contents
		}
		return nil
	})
	if err != nil {
		return err
	}
	return eachField(m.data, func(f field) error {
		if f.number != dataPoints {
			m.dataHeader = append(m.dataHeader, f.whole...)
		}
		return nil
	})
}

func (m *rawMetric) eachPoint(visit func(point []byte) error) error {
	return eachChild(m.data, dataPoints, visit)
}

// checkFraming refuses, before anything is stored, a body that cannot be cut into points.
func checkFraming(body []byte) error {
	return eachResource(body, func(r rawResource) error {
		return r.eachMetric(func(m *rawMetric) error {
			return m.eachPoint(func([]byte) error { return nil })
		})
	})
}

func appendField(dst []byte, number protowire.Number, contents []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(dst, number, protowire.BytesType), contents)
}

// assembler makes small requests out of the parts of a large one.
type assembler struct{ inner, outer []byte }

// wrap makes what has been built so far a field of a message that also has siblings.
func (a *assembler) wrap(number protowire.Number, siblings []byte) {
	a.outer = append(a.outer[:0], siblings...)
	a.outer = appendField(a.outer, number, a.inner)
	a.inner, a.outer = a.outer, a.inner
}

// points decodes a request of some points of one metric. resource is a field of ResourceMetrics.
func (a *assembler) points(resource []byte, m *rawMetric, points ...[]byte) (pmetric.Metrics, error) {
	a.inner = append(a.inner[:0], m.dataHeader...)
	for _, point := range points {
		a.inner = appendField(a.inner, dataPoints, point)
	}
	a.wrap(m.kind, m.header)
	a.wrap(scopeMetrics, nil)
	a.wrap(resourceScopes, resource)
	a.wrap(requestResources, nil)
	return new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(a.inner)
}

// resource decodes a request of a Resource without metrics.
func (a *assembler) resource(description []byte) (pmetric.Metrics, error) {
	a.inner = append(a.inner[:0], description...)
	a.wrap(resourceDescription, nil)
	a.wrap(requestResources, nil)
	return new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(a.inner)
}
