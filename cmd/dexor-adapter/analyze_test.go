package main

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestAnalyzeShowsWhatAgeingSaves(t *testing.T) {
	for flags, floor := range map[string]float64{"--precision=1%": 1.8, "--resolution=5m": 2.6, "--precision=1% --resolution=5m": 3} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			saving := 1.0
			for _, set := range realdata.Sets {
				stdout, _ := invoke(t, 0, append(strings.Fields("analyze --output=json "+flags), realdata.Path(t, "prometheus", set.Name))...)
				var reports []analyze.Report
				require.NoError(t, json.Unmarshal([]byte(stdout), &reports))
				aged := reports[0].Aged
				saving *= math.Pow(float64(reports[0].Here.Total)/float64(aged.Bytes), 1/float64(len(realdata.Sets)))
				require.Positive(t, aged.OfValue.Share)
				requireRightAnswers(t, aged, strings.Contains(flags, "precision"), strings.Contains(flags, "resolution"))
			}
			t.Log(saving)
			require.GreaterOrEqual(t, saving, floor)
		})
	}
}

func TestAnalyzeRoundsNumbersAndNamesBadLevels(t *testing.T) {
	var text strings.Builder
	for i := range 500 {
		fmt.Fprintln(&text, 100*math.Sin(float64(i*i)))
	}
	numbers := file(t, text.String())
	stdout, _ := invoke(t, 0, "analyze", "--precision=1%", numbers)
	require.Regexp(t, `within 1%: \d\.\d+ bits a value, and the worst error is 0\.\d+% of the value`, stdout)
	for flag, want := range map[string]string{
		"--precision=0.01": `--precision: "0.01" is not a percentage`, "--resolution=5": "--resolution: ", "--resolution=5m": "needs metrics with timestamps",
	} {
		_, stderr := invoke(t, 1, "analyze", flag, numbers)
		require.Contains(t, stderr, want)
	}
}

func requireRightAnswers(t *testing.T, aged *analyze.Aged, rounded, resolved bool) {
	t.Helper()
	for _, answers := range aged.Answers {
		require.Positive(t, answers.Count, answers.Query)
		switch function, _, _ := strings.Cut(answers.Query, "("); {
		case function == "time", !rounded && slices.Contains([]string{"increase", "delta", "max_over_time"}, function):
			require.Empty(t, answers.Worst, answers.Query)
		case function == "increase", function == "max_over_time", !resolved && function != "delta":
			require.Zero(t, answers.OverOnePercent, "%s: %v", answers.Query, answers.Worst)
			require.NotEmpty(t, answers.Worst, answers.Query)
		}
	}
}

func TestAnalyzeNamesTheMetricsWithTheWorstErrors(t *testing.T) {
	var dump strings.Builder
	for i := range 600 {
		at := 1_700_000_100_001 + 15_000*i
		fmt.Fprintf(&dump, "calm_ratio %v %d\n", 100+math.Sin(float64(i*i)), at)
		fmt.Fprintf(&dump, "wild_ratio %v %d\n", math.Exp(3*math.Sin(float64(i*i))), at)
		fmt.Fprintf(&dump, "work_total %v %d\n", 1000*float64(i+1)+100*math.Sin(float64(i*i)), at)
	}
	stdout, _ := invoke(t, 0, "analyze", "--resolution=2m", file(t, dump.String()))
	require.Regexp(t, `x, at any sample +1,800 .* \d+% in wild_ratio\n.*% in \w+\n.*% in \w+\n`, stdout)
	require.Regexp(t, `increase\(counter\[6m\]\) +\d+ +0% +0% +none`, stdout)
}
