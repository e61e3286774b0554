package web

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"unsafe"

	"github.com/prometheus/prometheus/model/metadata"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// serveMetadata replaces Prometheus's handler, which knows only what it scrapes.
func (r *routing) serveMetadata(w http.ResponseWriter, request *http.Request) {
	var limits [2]int
	for i, name := range [...]string{"limit", "limit_per_metric"} {
		var err error
		limits[i], err = strconv.Atoi(cmp.Or(request.FormValue(name), "-1"))
		if err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", errors.New(name+" must be a number"))
			return
		}
	}
	all := r.store.Annex().Metadata(request.FormValue("metric"))
	if err := intake.Charge(request.Context(), sendingBytes+cap(all)*int(unsafe.Sizeof(annex.Metadata{}))); err != nil {
		replyError(w, http.StatusServiceUnavailable, "unavailable", err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = writeMetadata(bufio.NewWriterSize(w, 64<<10), all, limits[0], limits[1]) // the client may have gone
}

// writeMetadata prints a family at a time, as all the texts together can be large. They are sorted by family.
func writeMetadata(out *bufio.Writer, all []annex.Metadata, maxFamilies, maxVariants int) error {
	_, _ = out.WriteString(`{"status":"success","data":{`) // a bufio.Writer repeats its error
	for listed := 0; len(all) > 0 && listed != maxFamilies; listed++ {
		family, variants := all[0].Family, []metadata.Metadata{}
		for ; len(all) > 0 && all[0].Family == family; all = all[1:] {
			if maxVariants <= 0 || len(variants) < maxVariants {
				variants = append(variants, all[0].Metadata)
			}
		}
		object, err := json.Marshal(map[string][]metadata.Metadata{family: variants})
		if err != nil {
			return err
		}
		if listed > 0 {
			_ = out.WriteByte(',')
		}
		if _, err := out.Write(object[1 : len(object)-1]); err != nil {
			return err
		}
	}
	_, _ = out.WriteString("}}\n")
	return out.Flush()
}
