package web

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
)

func TestBackupRoutesNeedTheAdminsAccess(t *testing.T) {
	withAdmin := newFixture(t, "auth: {read: {tokens: [r]}, write: {tokens: [w]}, admin: {tokens: [a]}}")
	without := newFixture(t, "auth: {read: {tokens: [r]}}")
	for _, route := range [][2]string{
		{http.MethodPost, ""}, {http.MethodPost, "/x/renew"}, {http.MethodPost, "/x/release"}, {http.MethodGet, "/x/checksums/manifest"}, {http.MethodGet, "/x/files/manifest"},
	} {
		for _, token := range []string{"", "r", "w"} {
			for _, f := range []*fixture{withAdmin, without} {
				status, _ := f.call(route[0], backup.PinsPath+route[1], "", "Authorization", "Bearer "+token)
				require.Contains(t, []int{http.StatusUnauthorized, http.StatusForbidden}, status, "%v with %q", route, token)
			}
		}
	}
	status, text := withAdmin.call(http.MethodPost, backup.PinsPath, "", "Authorization", "Bearer a")
	require.Equal(t, http.StatusOK, status, text)
	_, text = withAdmin.call(http.MethodGet, "/metrics", "", "Authorization", "Bearer r")
	require.Contains(t, text, "dexor_backup_pins 1")
}
