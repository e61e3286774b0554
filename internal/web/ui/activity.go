package ui

import (
	"net/http"
	"time"
)

var activityTemplate = parsePage("activity")

// Activity is what the page of running and top queries starts from. The rest comes from the API.
type Activity struct {
	// MayCancel says that there are admins, and NeedsToken that they have tokens.
	MayCancel, NeedsToken bool
	// SlowAfter is 0 if no query is logged.
	SlowAfter time.Duration
}

type activityView struct {
	frame
	Activity
}

// Serve writes the page.
func (a Activity) Serve(w http.ResponseWriter) {
	render(w, http.StatusOK, activityTemplate, &activityView{frame{"activity", "Activity"}, a})
}
