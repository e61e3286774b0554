package web

import (
	"context"
	"math"
	"net/http"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

func describeRetention(r *config.Retention) string { return ui.DescribeRetention(r) }

func (r *routing) serveStatus(w http.ResponseWriter, request *http.Request) {
	wait, cancel := context.WithTimeout(request.Context(), pageWait)
	defer cancel()
	page := ui.Status{
		URL: "http://" + request.Host + r.prefix, Notices: r.store.Notices(), Stats: r.store.Stats(), Rejected: r.gate.Rejected(),
		Retention: &r.config.Retention, HasBucket: r.config.Bucket.Type != "", LocalRetention: time.Duration(r.config.Bucket.LocalRetention),
	}
	page.Notices = append(page.Notices, r.backups.schedule.Notices()...)
	if request.TLS != nil {
		page.URL = "https://" + request.Host + r.prefix
	}
	var err error
	page.AtLeast, err = r.store.Costs(request.Context(), ui.RankedRows)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	// The page is needed most when something is wrong, so it shows what it can.
	page.Cost, _ = r.pages.costs.Ask(wait, cost.AllTime(model.MetricNameLabel), r.store.Books().Cost)
	page.FreeBytes, page.ReservedBytes, err = r.store.Books().Room()
	if err != nil {
		page.FreeBytes = -1
	}
	for _, damage := range r.store.Damage() {
		page.Damage = append(page.Damage, damage.Error())
	}
	page.SamplesPerSecond = int64(math.Round(r.pages.rate.perSecond(page.Stats.Appended, r.started)))
	page.Senders, page.LastWrite = r.pages.senders.list()
	page.FullValues, page.FullValueCount = r.store.FullValues(admission.ShownFullValues)
	page.Dropped = r.gate.Dropped()
	page.Peers = r.peersOfPage()
	page.Now = time.Now()
	page.Serve(w)
}
