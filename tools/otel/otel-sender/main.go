// Command otel-sender is a program with the OpenTelemetry Go SDK and its
// exporter, which take their settings from the OTEL_ variables. It exports three
// times, and prints the errors that the exporter reports.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/metric"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ahead := flag.Duration("ahead", 0, "add a point that is this far in the future")
	flag.Parse()
	if os.Getenv("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT") == "" {
		log.Fatal("set OTEL_EXPORTER_OTLP_METRICS_ENDPOINT")
	}
	ctx := context.Background()
	exporter := must(otlpmetrichttp.New(ctx))
	reader := sdk.NewManualReader(sdk.WithTemporalitySelector(exporter.Temporality), sdk.WithAggregationSelector(exporter.Aggregation))
	meter := sdk.NewMeterProvider(sdk.WithReader(reader)).Meter("shop")
	orders := must(meter.Int64Counter("orders"))
	wait := must(meter.Float64Histogram("wait", metric.WithUnit("s")))
	for range 3 {
		orders.Add(ctx, 5, metric.WithAttributes(attribute.String("payment.method", "card")))
		wait.Record(ctx, 0.25)
		wait.Record(ctx, 8)
		var collected metricdata.ResourceMetrics
		if err := reader.Collect(ctx, &collected); err != nil {
			log.Fatal(err)
		}
		if *ahead > 0 {
			scope, points := &collected.ScopeMetrics[0], []metricdata.DataPoint[int64]{{Time: time.Now().Add(*ahead)}}
			scope.Metrics = append(scope.Metrics, metricdata.Metrics{Name: "ahead", Data: metricdata.Gauge[int64]{DataPoints: points}})
		}
		if err := exporter.Export(ctx, &collected); err != nil {
			fmt.Println(err)
		}
		time.Sleep(5 * time.Millisecond) // so that each export has a timestamp of its own
	}
}
