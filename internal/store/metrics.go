package store

import (
	"cmp"
	"math"

	"github.com/prometheus/client_golang/prometheus"
)

type collector struct{ store *Store }

func (c *collector) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, descriptions)
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := c.store
	st := s.catalog.Current()
	if st == nil {
		return
	}
	s.writePath.syncSeconds.Collect(out)
	s.tasks.Collect(out)
	if s.shipper != nil {
		s.shipper.Collect(out)
	}
	gauge := func(name, help string, v float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, v)
	}
	stats := s.Stats()
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("dexor_samples_appended_total", "Samples made durable.", nil, nil), prometheus.CounterValue, float64(stats.Appended))
	var bytes, evicted, waiting, samples, gorilla, chunks int64
	for _, b := range stats.Blocks {
		bytes, samples, gorilla, chunks = bytes+b.Size, samples+b.Samples, gorilla+b.GorillaBytes, chunks+b.ChunkBytes
		if b.Evicted {
			evicted += b.Size
		} else if !b.Uploaded && s.options.Bucket != nil {
			waiting += b.Size
		}
	}
	gauge("dexor_blocks", "Blocks, on disk or in the bucket.", float64(len(stats.Blocks)))
	gauge("dexor_block_bytes", "Size of all blocks.", float64(bytes))
	gauge("dexor_block_evicted_bytes", "Size of the blocks that are only in the bucket.", float64(evicted))
	gauge("dexor_block_unuploaded_bytes", "Size of the blocks that wait for upload.", float64(waiting))
	gauge("dexor_block_samples", "Samples in all blocks.", float64(samples))
	gauge("dexor_block_chunk_bytes", "Size of the blocks' float chunks and timestamps.", float64(chunks))
	gauge("dexor_block_gorilla_bytes", "Size that the blocks' floats would have as Prometheus XOR chunks.", float64(gorilla))
	gauge("dexor_wal_bytes", "Size of the write-ahead log.", float64(stats.LogBytes))
	gauge("dexor_head_samples", "Samples that are not in a block yet.", float64(stats.Head.Samples))
	gauge("dexor_head_bytes", "Memory that counts towards storage.flush_size.", float64(stats.Head.Bytes))
	gauge("dexor_active_series", "Series that count towards limits.max_series.", float64(stats.ActiveSeries))
	gauge("dexor_active_series_limit", "limits.max_series; 0 means none.", float64(s.settings.Load().MaxSeries))
	gauge("dexor_tombstones", "Deletes that are hidden but still on disk.", float64(stats.Tombstones))
	gauge("dexor_damaged_files", "Damaged files, found since the start or set aside earlier.", float64(max(len(s.Damage()), len(s.catalog.Damage.Kept()))))
	gauge("dexor_retention_clock_lag_seconds", "How far the clock of retention is behind the system's.", float64(s.now()-s.keeper.Now())/1000)
	gauge("dexor_set_aside_files", "Files that the manifest does not account for, and whose samples are not served.", float64(len(s.catalog.SetAside())))
	var due, doomedBytes, doomedSamples int64
	for _, n := range s.compactor.Announce() {
		due = min(cmp.Or(due, n.At), n.At)
		doomedBytes, doomedSamples = doomedBytes+n.Bytes+n.CutBytes+n.AgedBytes, doomedSamples+n.Samples
	}
	gauge("dexor_pending_removal_timestamp_seconds", "When a grace period ends and stored data is removed or aged, or 0 if none is pending.", float64(due/1000))
	gauge("dexor_pending_removal_bytes", "Size of the data that is removed or aged when the grace period ends.", float64(doomedBytes))
	gauge("dexor_pending_removal_samples", "Samples that are hidden now, and are removed when the grace period ends.", float64(doomedSamples))
	room := math.NaN()
	if disk, err := s.room.Balance(); err == nil {
		room = float64(disk.Free - disk.Reserve())
	}
	gauge("dexor_disk_room_bytes", "Free bytes left until writes are refused.", room)
	lowest := stats.MinTime
	if lowest == math.MaxInt64 {
		lowest = 0
	}
	// Thanos's sidecar and Prometheus's status/tsdb code read these by name.
	gauge("prometheus_tsdb_lowest_timestamp_seconds", "Oldest timestamp in the store, or 0 if it is empty.", float64(lowest)/1000)
	gauge("prometheus_tsdb_head_chunks", "Chunks that are not in a block yet.", float64(stats.Head.Chunks))
}
