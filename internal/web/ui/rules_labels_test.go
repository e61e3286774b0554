package ui

import (
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestBriefLabelsTellSeriesApart(t *testing.T) {
	of := func(pod, code string) labels.Labels {
		return labels.FromStrings("code", code, "id", "id-"+pod, "job", "api", "pod", pod)
	}
	require.Equal(t, []string{`{pod="a"}`, `{pod="b"}`, `{pod="a"}`}, briefLabels([]labels.Labels{of("a", "1"), of("b", "1"), of("a", "1")}))
	require.Equal(t, []string{`{code="1", pod="a"}`, `{code="2", pod="a"}`, `{code="1", pod="b"}`}, briefLabels([]labels.Labels{of("a", "1"), of("a", "2"), of("b", "1")}))
	require.Equal(t, []string{of("a", "1").String()}, briefLabels([]labels.Labels{of("a", "1")}))
}
