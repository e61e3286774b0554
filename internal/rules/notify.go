package rules

import (
	"log/slog"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/discovery"
	"github.com/prometheus/prometheus/discovery/targetgroup"
	"github.com/prometheus/prometheus/notifier"
)

// notifyQueue is how many alerts may wait for each Alertmanager, as in Prometheus.
const notifyQueue = 10_000

// alertSender is Prometheus's notifier, with static targets in place of service discovery.
type alertSender struct {
	*notifier.Manager
	targets chan map[string][]*targetgroup.Group
	started sync.Once
}

func newAlertSender(logger *slog.Logger, registry prometheus.Registerer) *alertSender {
	options := &notifier.Options{QueueCapacity: notifyQueue, Registerer: registry}
	return &alertSender{Manager: notifier.NewManager(options, model.UTF8Validation, logger), targets: make(chan map[string][]*targetgroup.Group)}
}

// apply returns once alerts go to the new targets.
func (s *alertSender) apply(cfg *promconfig.Config) error {
	if err := s.ApplyConfig(cfg); err != nil || len(cfg.AlertingConfig.AlertmanagerConfigs) == 0 {
		return err
	}
	s.started.Do(func() { go s.Run(s.targets) })
	targets := map[string][]*targetgroup.Group{}
	for key, alertmanager := range cfg.AlertingConfig.AlertmanagerConfigs.ToMap() {
		for _, source := range alertmanager.ServiceDiscoveryConfigs {
			if static, ok := source.(discovery.StaticConfig); ok {
				targets[key] = append(targets[key], static...)
			}
		}
	}
	s.targets <- targets
	s.targets <- nil // which it takes only when it is done with the first
	return nil
}
