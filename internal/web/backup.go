package web

import (
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/query/usage"
	"github.com/dexor-adapter/dexor-adapter/internal/rules"
)

// backupPatience is how long a scheduled backup keeps trying a request, before it fails and pauses.
const backupPatience = 5 * time.Minute

// backupCompanions are the files beside the store's own that a restored node needs.
var backupCompanions = []string{rules.FileName, usage.FileName}

// backupState is what backups keep across reloads.
type backupState struct {
	pins     *backup.Pins
	schedule *backup.Schedule
}

func newBackupState(logger log.Logger, registry prometheus.Registerer) *backupState {
	state := &backupState{backup.NewPins(backup.PinLapse), backup.NewSchedule(logger, registry)}
	promauto.With(registry).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "dexor_backup_pins", Help: "States of the store that are held for a running `backup --url`.",
	}, func() float64 { return float64(state.pins.Held()) })
	return state
}

// startBackups adds the routes of the command, and follows the setting.
func (r *routing) startBackups() {
	node := backup.Local(r.store, backupCompanions...)
	for pattern, handler := range r.backups.pins.Routes(node) {
		r.route("backup", scopeAdmin, r.closedToSenders(handler), pattern)
	}
	r.backups.schedule.Apply(backupPlan(&r.config.Backup, r.logger), node, r.store.Books().Manifest().StoreID)
}

func backupPlan(settings *config.Backup, logger log.Logger) backup.Plan {
	if !settings.IsOn() {
		return backup.Plan{}
	}
	warn := func(message string) { _ = level.Warn(logger).Log("msg", "Scheduled backup: "+message) }
	reach := backup.Reach{
		Retry: httpapi.Retrier{Patience: backupPatience, Notify: warn}, Warn: warn,
		Timeout: time.Duration(settings.Timeout), TimeoutKey: "backup.timeout", WriteGap: config.WriteGap,
	}
	place := backup.InFolder(settings.Directory, reach)
	if settings.Directory == "" {
		place = backup.InBucket("backup.bucket", func() (objstore.Bucket, error) { return settings.Bucket.Connect(logger) }, reach)
	}
	return backup.Plan{ID: settings.Fingerprint(), Place: place, Interval: time.Duration(settings.Interval), Options: backup.Options{
		RecheckAfter: time.Duration(settings.RecheckAfter), Keep: backup.Keep{Count: settings.Keep, Age: time.Duration(settings.KeepFor)},
	}}
}
