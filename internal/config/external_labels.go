package config

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
)

// labelReference matches ${NAME} and $NAME, as Prometheus expands them in external labels, or either escaped by another $.
var labelReference = regexp.MustCompile(`\$?\$(\{[A-Za-z_]\w*\}|[A-Za-z_]\w*)`)

func (c *Config) checkExternalLabels(d *decoder) {
	for _, name := range slices.Sorted(maps.Keys(c.ExternalLabels)) {
		value := c.ExternalLabels[name]
		if !model.UTF8Validation.IsValidLabelName(name) || name == model.MetricNameLabel || value == "" {
			d.failf("external_labels", "%q needs a value, and a name other than __name__", name)
		}
		c.ExternalLabels[name] = d.expandLabel("external_labels."+name, value)
	}
}

// expandLabel leaves a reference to a variable that is not set as it stands, where it will be seen.
// Prometheus would drop the label, and so give two replicas the same ones.
func (d *decoder) expandLabel(key, text string) string {
	if strings.Contains(labelReference.ReplaceAllString(text, ""), "${") {
		d.warnf(key, "${...} is taken as it stands: write ${NAME} for an environment variable, with nothing else between the braces")
	}
	return labelReference.ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasPrefix(match, "$$") {
			return match[1:]
		}
		variable := strings.Trim(match, "${}")
		if value := strings.TrimRight(os.Getenv(variable), "\r\n"); value != "" {
			return value
		}
		d.warnf(key, "%s is taken as it stands, as the environment variable %s is not set or is empty. If that is meant, write $%[1]s", match, variable)
		return match
	})
}
